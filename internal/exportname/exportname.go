// Package exportname says what an export may be called.
package exportname

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxLength leaves room in a client's path component.
const maxLength = 250

// Valid reports whether a name is one component of a path, and fit to print.
func Valid(name string) bool {
	unfit := func(r rune) bool { return r == '/' || !unicode.IsPrint(r) }
	return name != "" && name != "." && name != ".." && len(name) <= maxLength && utf8.ValidString(name) && !strings.ContainsFunc(name, unfit)
}
