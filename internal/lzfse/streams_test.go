package lzfse

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
)

// The stream is put together by hand from the reference decoder's patterns, with each kind of instruction.
func TestEachLZVNInstruction(t *testing.T) {
	var packed, want string
	for _, step := range [][2]string{
		{"\xE0\x0Aabcdefghijklmnopqrstuvwxyz", "abcdefghijklmnopqrstuvwxyz"},
		{"\x0E\x16", ""},
		{"\x48\x1B0", "0abcd"},
		{"\xF2", "ef"},
		{"\x8612", "12ijk"},
		{"\xE2-+", "-+"},
		{"\xF0\x00", "nopqrstuvwxyz0ab"},
		{"\xC7\x02\x00345", "345454"},
		{"\xA9\x06\x00!", strings.Repeat("!", 10)},
		{"\x06\x00\x00\x00\x00\x00\x00\x00", ""},
	} {
		packed, want = packed+step[0], want+step[1]
	}
	got := make([]byte, len(want))
	if err := DecodeLZVN(got, []byte(packed)); err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

// The offsets are those of lzfse_compressed_block_header_v1.
func TestABlockWithPlainTables(t *testing.T) {
	want := appletest.Text(1, 5000)
	var h blockHeader
	payload, err := h.parsePacked(appletest.LZFSE(want))
	if err != nil {
		t.Fatal(err)
	}
	header := make([]byte, 772)
	for at, field := range map[int]any{
		0: []byte("bvx1"), 4: uint32(len(want)), 8: h.LiteralPayloadSize + h.MatchPayloadSize, 12: h.Literals, 16: h.Matches,
		20: h.LiteralPayloadSize, 24: h.MatchPayloadSize, 28: h.LiteralBits, 32: h.LiteralState, 40: h.MatchBits,
		44: h.LState, 46: h.MState, 48: h.DState, 50: h.Frequencies,
	} {
		if _, err := binary.Encode(header[at:], le, field); err != nil {
			t.Fatal(err)
		}
	}
	got := make([]byte, len(want))
	if err := Decode(got, slices.Concat(header, payload)); err != nil || !bytes.Equal(got, want) {
		t.Errorf("it differs: %v", err)
	}
}
