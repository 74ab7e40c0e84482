package fat

import (
	"slices"
	"unicode/utf16"
)

// longName gathers the pieces that come before a short entry, last piece first.
type longName struct {
	units [maxPieces * unitsPerPiece]uint16
	// pieces is zero unless a name is under way, and awaited is then the ordinal that must come next.
	pieces, awaited int
	checksum        uint8
}

func (l *longName) reset() { l.pieces = 0 }

func (l *longName) add(e *entry) {
	if e.isLastPiece() {
		l.pieces, l.awaited, l.checksum = e.ordinal(), e.ordinal(), e.nameChecksum()
	}
	if l.pieces == 0 || l.pieces > maxPieces || l.awaited == 0 || e.ordinal() != l.awaited || e.nameChecksum() != l.checksum {
		l.reset()
		return
	}
	l.awaited--
	units := e.units()
	copy(l.units[l.awaited*unitsPerPiece:], units[:])
}

// of returns the name if it is whole and belongs to the short entry, and otherwise "". Systems that
// know nothing of long names leave orphans behind. A lone surrogate becomes U+FFFD.
func (l *longName) of(e *entry) string {
	if l.pieces == 0 || l.awaited != 0 || l.checksum != e.name().checksum() {
		return ""
	}
	units := l.units[:l.pieces*unitsPerPiece]
	if end := slices.Index(units, 0); end >= 0 {
		units = units[:end]
	}
	// Some writers pad without a terminator.
	const padding = 0xFFFF
	for len(units) > 0 && units[len(units)-1] == padding {
		units = units[:len(units)-1]
	}
	if len(units) > maxNameLength {
		return ""
	}
	return string(utf16.Decode(units))
}
