package ntfs

import (
	"cmp"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxNameUnits = 255
	// escapeBase is added to a slash or a zero in a name, which no path could hold. WSL uses the same range.
	escapeBase = 0xF000
)

// utf16Text is little-endian code units, whose surrogates need not be paired.
type utf16Text []byte

func (t utf16Text) isASCII(text string) bool {
	if len(t) != 2*len(text) {
		return false
	}
	for i := range len(text) {
		if le.Uint16(t[2*i:]) != uint16(text[i]) {
			return false
		}
	}
	return true
}

func (t utf16Text) String() string { return t.decode(0) }

// asName escapes what a name must not hold.
func (t utf16Text) asName() string { return t.decode(escapeBase) }

func (t utf16Text) decode(escape rune) string {
	text := make([]byte, 0, 128)
	for ; len(t) >= 2; t = t[2:] {
		switch r := rune(le.Uint16(t)); {
		case r == '/' || r == 0:
			text = utf8.AppendRune(text, escape+r)
		case r < utf8.RuneSelf:
			text = append(text, byte(r))
		case !utf16.IsSurrogate(r):
			text = utf8.AppendRune(text, r)
		case len(t) >= 4 && utf16.DecodeRune(r, rune(le.Uint16(t[2:]))) != utf8.RuneError:
			t = t[2:]
			text = utf8.AppendRune(text, utf16.DecodeRune(r, rune(le.Uint16(t))))
		default:
			text = append(text, 0xE0|byte(r>>12), 0x80|byte(r>>6)&0x3F, 0x80|byte(r)&0x3F)
		}
	}
	return string(text)
}

// appendName encodes a name that a caller asks for.
func appendName(t utf16Text, name string) (utf16Text, error) {
	for len(name) > 0 {
		r, size := rune(name[0]), 1
		if r >= utf8.RuneSelf {
			r, size = utf8.DecodeRuneInString(name)
		}
		switch {
		case r == utf8.RuneError && len(name) >= 3 && name[0] == 0xED && name[1]&0xE0 == 0xA0 && name[2]&0xC0 == 0x80:
			r, size = 0xD000|rune(name[1]&0x3F)<<6|rune(name[2]&0x3F), 3
		case r == utf8.RuneError && size == 1, r == '/', r == 0:
			return nil, volume.ErrNotExist
		case r > 0xFFFF:
			var high rune
			high, r = utf16.EncodeRune(r)
			t = le.AppendUint16(t, uint16(high))
		}
		if t, name = le.AppendUint16(t, uint16(r)), name[size:]; len(t) > 2*maxNameUnits {
			return nil, volume.ErrNameTooLong
		}
	}
	return t, nil
}

// unescape undoes [utf16Text.asName] in place, and reports whether that changed anything.
func (t utf16Text) unescape() (changed bool) {
	for ; len(t) >= 2; t = t[2:] {
		if unit := le.Uint16(t); unit == escapeBase || unit == escapeBase+'/' {
			le.PutUint16(t, unit-escapeBase)
			changed = true
		}
	}
	return changed
}

// upCaseTable is $UpCase. It differs between versions of Windows, and fixes the order of every directory.
type upCaseTable [1 << 16]uint16

// fillFromUnicode stands in for a table that is damaged.
func (u *upCaseTable) fillFromUnicode() {
	for unit := range u {
		// Windows leaves out the letters, such as dotless i, whose capital has another small form.
		if upper := unicode.ToUpper(rune(unit)); unicode.ToLower(upper) == rune(unit) {
			u[unit] = uint16(upper)
		} else {
			u[unit] = uint16(unit)
		}
	}
}

// collate orders names as a directory does: without case, and by their units if that makes them alike.
func (u *upCaseTable) collate(a, b utf16Text) (order int, alike bool) {
	at, shared := 0, min(len(a), len(b))
	for at+8 <= shared && le.Uint64(a[at:]) == le.Uint64(b[at:]) {
		at += 8
	}
	for ; at < shared; at += 2 {
		x, y := le.Uint16(a[at:]), le.Uint16(b[at:])
		switch {
		case x == y:
		case u[x] != u[y]:
			return int(u[x]) - int(u[y]), false
		case order == 0:
			order = int(x) - int(y)
		}
	}
	if len(a) != len(b) {
		return cmp.Compare(len(a), len(b)), false
	}
	return order, true
}
