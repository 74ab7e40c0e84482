package fat

import (
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// appendFolded appends the form that all cases of a name share. As on Windows, it maps one UTF-16
// unit at a time, and keeps the dotless ı and the long ſ apart from I and S.
func appendFolded(key []byte, name string) []byte {
	for _, r := range name {
		if upper := unicode.ToUpper(r); r < utf8.RuneSelf || upper >= utf8.RuneSelf && utf16.RuneLen(r) == 1 {
			r = upper
		}
		key = utf8.AppendRune(key, r)
	}
	return key
}

func folded(name string) string {
	var buffer [maxNameLength]byte
	return string(appendFolded(buffer[:0], name))
}

func isTooLong(name string) bool {
	if len(name) <= maxNameLength {
		return false
	}
	units := 0
	for _, r := range name {
		if units += utf16.RuneLen(r); units > maxNameLength {
			return true
		}
	}
	return false
}

func isReserved(name string) bool { return name == "" || name == "." || name == ".." }

// isFaithful reports whether a decoded name is usable on Unix and lost nothing in decoding.
func isFaithful(name string) bool {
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
