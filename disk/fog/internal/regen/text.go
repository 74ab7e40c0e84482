package regen

import (
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// AsUTF8 follows a byte-order mark, which a copy gets from Windows' editors and shells. The text may be cut short.
func AsUTF8(stored []byte) []byte {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), stored)
	if err != nil {
		return stored
	}
	return text
}
