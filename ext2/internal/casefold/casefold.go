// Package casefold gives the form in which Linux compares and hashes the names of a casefolded
// directory, under the encoding that e2fsprogs calls utf8-12.1.
//
// The form is close to Unicode's canonical caseless match, and differs in four ways:
//   - Each character is folded before marks are put in order.
//   - Default-ignorable code points vanish, though no mark moves past one.
//   - Characters that are younger than Unicode 12.1 stay as they are, and count as no marks.
//   - A continuation byte that continues nothing, such as Latin-1's ©, is let through unless it comes
//     first. Any other fault in the UTF-8 makes the whole name its own form.
package casefold

import (
	"math"
	"unicode/utf8"
)

// maxForm is the most that Linux has room for when it hashes a name: PATH_MAX, less a terminator.
const maxForm = 4095

// Buffer has room for the folded form of nearly every name.
type Buffer [256]byte

// Append appends the folded form of a name.
func Append(to, name []byte) []byte {
	var room [8]mark
	form, waiting := to, room[:0]
	for rest := name; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		switch {
		case r < utf8.RuneSelf:
			if 'A' <= r && r <= 'Z' {
				r += 'a' - 'A'
			}
			form, waiting = append(appendMarks(form, waiting), byte(r)), waiting[:0]
		case size > 1:
			form, waiting = appendParts(form, waiting, characterOf(r).parts)
		case utf8.RuneStart(rest[0]) || len(rest) == len(name):
			return append(to, name...)
		case len(waiting) == 0:
			form = append(form, rest[0])
		default:
			waiting = append(waiting, mark{value: rune(rest[0])})
		}
		rest = rest[size:]
	}
	if form = appendMarks(form, waiting); len(form)-len(to) > maxForm {
		return append(to, name...)
	}
	return form
}

// mark is a combining character that waits for its place or, with no class, a stray byte among such.
type mark struct {
	value rune
	class uint8
}

func appendParts(form []byte, waiting []mark, parts []rune) ([]byte, []mark) {
	if len(parts) == 0 {
		return appendMarks(form, waiting), waiting[:0]
	}
	for _, part := range parts {
		if class := characterOf(part).class; class != 0 {
			waiting = append(waiting, mark{part, class})
		} else {
			form, waiting = utf8.AppendRune(appendMarks(form, waiting), part), waiting[:0]
		}
	}
	return form, waiting
}

// appendMarks sorts by class. Linux makes one pass to find the lowest and then one for each class, and
// every pass repeats the stray bytes.
func appendMarks(form []byte, marks []mark) []byte {
	const noClass = math.MaxUint8
	for class := uint8(0); len(marks) > 0 && class != noClass; {
		next := uint8(noClass)
		for _, m := range marks {
			switch {
			case m.class == 0:
				form = append(form, byte(m.value))
			case m.class == class:
				form = utf8.AppendRune(form, m.value)
			case m.class > class:
				next = min(next, m.class)
			}
		}
		class = next
	}
	return form
}

// HasIgnorable reports whether a name has a character that folding drops.
func HasIgnorable(name string) bool {
	for _, r := range name {
		if r >= utf8.RuneSelf && len(characterOf(r).parts) == 0 {
			return true
		}
	}
	return false
}
