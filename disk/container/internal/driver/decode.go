package driver

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
)

// ReadStruct decodes the fixed-size value at off.
func (f File) ReadStruct(value any, order binary.ByteOrder, off int64) error {
	raw := make([]byte, binary.Size(value))
	if err := f.ReadFull(raw, off); err != nil {
		return err
	}
	_, err := binary.Decode(raw, order, value)
	return err
}

// UTF16 decodes text up to any NUL.
func UTF16(raw []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	text, _, _ := strings.Cut(string(utf16.Decode(units)), "\x00")
	return text
}

// GUID is an id as Microsoft and VirtualBox store it, with the first three fields little-endian.
type GUID [16]byte

// String gives the usual form, in lower case and without braces.
func (g GUID) String() string {
	le := binary.LittleEndian
	return fmt.Sprintf("%08x-%04x-%04x-%x-%x", le.Uint32(g[:]), le.Uint16(g[4:]), le.Uint16(g[6:]), g[8:10], g[10:])
}
