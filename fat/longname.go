package fat

import (
	"slices"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/fat/internal/tree"
)

// decodeLongName returns the name at the end of some pieces if it is whole and belongs to the short
// name, and otherwise "". Systems that know nothing of long names leave orphans behind. A lone surrogate
// becomes U+FFFD.
func decodeLongName(pieces []byte, short shortName) string {
	var buffer [maxPieces * unitsPerPiece]uint16
	units, checksum := buffer[:0], short.checksum()
	for count, whole := 1, false; !whole; count++ {
		if count*entrySize > len(pieces) || count > maxPieces {
			return ""
		}
		e := (*entry)(pieces[len(pieces)-count*entrySize:])
		if e.ordinal() != count || e.nameChecksum() != checksum {
			return ""
		}
		for _, at := range unitOffsets {
			units = append(units, le.Uint16(e[at:]))
		}
		whole = e.isLastPiece()
	}
	if end := slices.Index(units, 0); end >= 0 {
		units = units[:end]
	}
	// Some writers pad without a terminator.
	for len(units) > 0 && units[len(units)-1] == padding {
		units = units[:len(units)-1]
	}
	if len(units) > tree.MaxNameLength {
		return ""
	}
	return string(utf16.Decode(units))
}

// encodeLongName returns a name's pieces, with room after them for the short entry.
func encodeLongName(name string, short shortName) []byte {
	units := tree.AppendUnits(make([]uint16, 0, maxPieces*unitsPerPiece), name)
	for filler := uint16(0); len(units)%unitsPerPiece != 0; filler = padding {
		units = append(units, filler)
	}
	count := len(units) / unitsPerPiece
	pieces := make([]byte, count*entrySize, (count+1)*entrySize)
	for n := range count {
		e := (*entry)(pieces[(count-1-n)*entrySize:])
		e[ldirOrd], e[ldirAttr], e[ldirChksum] = byte(n+1), byte(attrLongName), short.checksum()
		for i, at := range unitOffsets {
			le.PutUint16(e[at:], units[n*unitsPerPiece+i])
		}
	}
	pieces[ldirOrd] |= lastLongEntry
	return pieces
}
