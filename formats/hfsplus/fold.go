package hfsplus

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// foldTable gives the code unit that each one sorts as, or zero if it is ignored.
type foldTable [1 << 16]uint16

// foldings derives the table of TN1150's FastUnicodeCompare. It lowers the capitals that had a small letter in
// Unicode 2.0, but not those with a decomposition, which a stored name cannot hold.
var foldings = sync.OnceValue(func() *foldTable {
	type span struct{ first, last rune }
	capitals := []span{
		{'A', 0x01A5}, {0x01A7, 0x01F2}, {0x0391, 0x03A9}, {0x03E2, 0x03EE}, {0x0402, 0x0480}, {0x0490, 0x04BE},
		{0x04C3, 0x04C3}, {0x04C7, 0x04C7}, {0x04CB, 0x04CB}, {0x0531, 0x0556}, {0x2160, 0x216F}, {0xFF21, 0xFF3A},
	}
	// Joiners, marks of direction and the byte-order mark.
	ignored := []span{{0x200C, 0x200F}, {0x202A, 0x202E}, {0x206A, 0x206F}, {0xFEFF, 0xFEFF}}

	table := new(foldTable)
	for unit := range table {
		table[unit] = uint16(unit)
	}
	for _, s := range capitals {
		for r := s.first; r <= s.last; r++ {
			if norm.NFD.IsNormalString(string(r)) {
				table[r] = uint16(unicode.ToLower(r))
			}
		}
	}
	// Unicode has since paired the Georgian capitals with other letters.
	for r := 0x10A0; r <= 0x10C5; r++ {
		table[r] = uint16(r + 0x30)
	}
	for _, s := range ignored {
		clear(table[s.first : s.last+1])
	}
	// This puts the private folder of hard links last.
	table[0] = 0xFFFF
	return table
})

// compare orders two names. A nil table compares code units.
func (t *foldTable) compare(a, b unistr) int {
	if t == nil {
		return bytes.Compare(a, b)
	}
	// A thread's empty name comes before one that is all ignored.
	if len(a) == 0 || len(b) == 0 {
		return cmp.Compare(len(a), len(b))
	}
	// Neighbours in a folder often share a long start, which needs no folding.
	same := 0
	for same+8 <= len(a) && same+8 <= len(b) {
		if differing := binary.LittleEndian.Uint64(a[same:]) ^ binary.LittleEndian.Uint64(b[same:]); differing != 0 {
			same += bits.TrailingZeros64(differing) / 16 * 2
			break
		}
		same += 8
	}
	for i, j := same, same; ; {
		var x, y uint16
		for ; x == 0 && i+1 < len(a); i += 2 {
			x = t[uint16(a[i])<<8|uint16(a[i+1])]
		}
		for ; y == 0 && j+1 < len(b); j += 2 {
			y = t[uint16(b[j])<<8|uint16(b[j+1])]
		}
		if x != y || x == 0 {
			return int(x) - int(y)
		}
	}
}
