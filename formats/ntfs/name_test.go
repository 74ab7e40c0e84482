package ntfs

import (
	"bytes"
	"testing"
)

func FuzzNamesSurviveTheRoundTrip(f *testing.F) {
	for _, seed := range []string{"a\x00", "\x00\xD8", "\x00\xDC\x00\xD8", "\x3D\xD8\x00\xDE", "\xFD\xFF", "/\x00\x00\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, units []byte) {
		stored := utf16Text(units[:min(len(units)&^1, 2*maxNameUnits)])
		got, err := appendName(nil, stored.asName())
		got.unescape()
		want := utf16Text(bytes.Clone(stored))
		if want.unescape(); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%x comes back as %x, %v", stored, got, err)
		}
	})
}
