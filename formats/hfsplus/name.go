package hfsplus

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	maxNameLength = 255
	// nullSymbol stands for a stored NUL, as in macOS and Linux.
	nullSymbol = '\u2400'
	// dotLeader stands for the dots of a stored "." or "..".
	dotLeader = "\u2024"
)

// unistr is a stored name: big-endian UTF-16.
type unistr []byte

// text gives the name as POSIX has it, in the stored normal form. Half a surrogate pair becomes U+FFFD.
func (u unistr) text() string {
	var buffer [maxNameLength]byte
	text := buffer[:0]
	for i := 0; i+1 < len(u); i += 2 {
		r := rune(u[i])<<8 | rune(u[i+1])
		switch {
		case r == '/':
			r = ':'
		case r == 0:
			r = nullSymbol
		case r >= utf8.RuneSelf && utf16.IsSurrogate(r) && i+3 < len(u):
			if pair := utf16.DecodeRune(r, rune(be.Uint16(u[i+2:]))); pair != utf8.RuneError {
				r, i = pair, i+2
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if string(text) == "." || string(text) == ".." {
		return strings.Repeat(dotLeader, len(text))
	}
	return string(text)
}

// appendName is the reverse of [unistr.text].
func appendName(u unistr, text string) unistr {
	for _, r := range text {
		switch {
		case r == ':':
			r = '/'
		case r == nullSymbol:
			r = 0
		case r > 0xFFFF:
			var high rune
			high, r = utf16.EncodeRune(r)
			u = be.AppendUint16(u, uint16(high))
		}
		u = append(u, byte(r>>8), byte(r))
	}
	return u
}

// keepsItsForm is true of the ranges that TN1150 leaves composed for the sake of old Mac encodings, and of
// what gained a decomposition after Unicode 3.2: Balinese, and everything beyond the first plane.
func keepsItsForm(r rune) bool {
	return r >= 0x2000 && r <= 0x2FFF || r >= 0xF900 && r <= 0xFAFF || r >= 0x1B00 && r <= 0x1B7F || r > 0xFFFF
}

func normalise(form norm.Form, text string) string {
	if form.IsNormalString(text) {
		return text
	}
	var out []byte
	from := 0
	for at, r := range text {
		if keepsItsForm(r) {
			out = utf8.AppendRune(append(out, form.String(text[from:at])...), r)
			from = at + utf8.RuneLen(r)
		}
	}
	return string(out) + form.String(text[from:])
}

// decompose gives the form in which macOS stores a name.
func decompose(text string) string { return normalise(norm.NFD, text) }

// compose gives the form that people type, if that leads back to the stored one.
func compose(stored string) string {
	if composed := normalise(norm.NFC, stored); composed != stored && decompose(composed) == stored {
		return composed
	}
	return stored
}
