package writable

import (
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

func TestTheNoteOfAnUnlinkedFileIsAStoredFormat(t *testing.T) {
	const (
		key   = "u\x00\x00\x00\x00\x00\x00\x01\x02"
		value = "\x01" + "\x00\x00\x00\x00\x00\x00\x00\x03\x00\x00\x00\x04" + "\x00\x00\x00\x00\x00\x00\x00\x05\x00\x00\x00\x06" + "~ABCDEFG.UNL"
	)
	want := unlinkedFile{ref: volume.Ref{ID: 3, Generation: 4}, dir: volume.Ref{ID: 5, Generation: 6}, name: "~ABCDEFG.UNL"}
	if id, got, ok := decodeUnlinked(key, value); id != 0x102 || got != want || !ok {
		t.Errorf("decoded %d, %+v, %v", id, got, ok)
	}
	if unlinkedKey(0x102) != key || want.encode() != value {
		t.Errorf("encoded %q, %q", unlinkedKey(0x102), want.encode())
	}
	for _, other := range []string{"\x02" + value[1:], value[:25]} {
		if _, _, ok := decodeUnlinked(key, other); ok {
			t.Errorf("%q was accepted", other)
		}
	}
}
