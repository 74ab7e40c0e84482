package tree

import (
	"strings"
	"sync"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/volume"
)

// MaxNameLength is in UTF-16 code units.
const MaxNameLength = 255

// Upcase maps each UTF-16 code unit to the form that all its cases share.
type Upcase [1 << 16]uint16

// DefaultUpcase is for volumes with no table of their own. As on Windows, it keeps the dotless ı and
// the long ſ apart from I and S.
var DefaultUpcase = sync.OnceValue(func() *Upcase {
	table := new(Upcase)
	for r := range rune(len(table)) {
		table[r] = uint16(r)
		if upper := unicode.ToUpper(r); r < utf8.RuneSelf || upper >= utf8.RuneSelf && utf16.RuneLen(upper) == 1 {
			table[r] = uint16(upper)
		}
	}
	return table
})

func (u *Upcase) appendFolded(key []byte, name string) []byte {
	for _, r := range name {
		if int(r) < len(u) {
			r = rune(u[r])
		}
		key = utf8.AppendRune(key, r)
	}
	return key
}

// checkName refuses what both formats forbid (exFAT's section 7.7.3), and what other systems would read
// as another name: they drop a dot or space at the end, and take U+FFFF for padding.
func checkName(name string) error {
	forbidden := func(r rune) bool { return r < ' ' || r == 0xFFFF || strings.ContainsRune(`"*/:<>?\|`, r) }
	switch {
	case isTooLong(name):
		return volume.ErrNameTooLong
	case !utf8.ValidString(name), strings.ContainsFunc(name, forbidden), strings.TrimRight(name, ". ") != name:
		return volume.ErrInvalid
	}
	return nil
}

func isTooLong(name string) bool {
	if len(name) <= MaxNameLength {
		return false
	}
	units := 0
	for _, r := range name {
		if units += utf16.RuneLen(r); units > MaxNameLength {
			return true
		}
	}
	return false
}

func isReserved(name string) bool { return name == "" || name == "." || name == ".." }

// isLossless reports whether a decoded name is usable on Unix and lost nothing in decoding.
func isLossless(name string) bool {
	return !isReserved(name) && !strings.ContainsAny(name, "/\x00") && !strings.ContainsRune(name, utf8.RuneError)
}

var unixReplacer = strings.NewReplacer("/", "_", "\x00", "_")

// unixName returns a name that Unix can use, and is like the one given.
func unixName(name string) string {
	if isReserved(name) {
		return "_" + name
	}
	return unixReplacer.Replace(name)
}

// AppendUnits appends a name in UTF-16.
func AppendUnits(units []uint16, name string) []uint16 {
	for _, r := range name {
		units = utf16.AppendRune(units, r)
	}
	return units
}
