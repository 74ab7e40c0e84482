package xdr

import (
	"bytes"
	"encoding/hex"
	"testing"
)

// The file of RFC 4506, section 7.
const rfcExample = "00000009" + "73696c6c7970726f67000000" + "00000002" + "000000046c697370" + "000000046a6f686e" + "000000062871756974290000"

func TestTheRFCsExample(t *testing.T) {
	var e Encoder
	e.String("sillyprog")
	e.Uint32(2)
	e.String("lisp")
	e.String("john")
	e.Opaque([]byte("(quit)"))
	if got := hex.EncodeToString(e.Bytes()); got != rfcExample {
		t.Fatalf("encoded %s", got)
	}
	for size := range e.Len() + 1 {
		d := NewDecoder(e.Bytes()[:size])
		name, kind, _, _, data := d.String(255), d.Uint32(), d.String(255), d.String(32), d.Opaque(99)
		if whole := size == e.Len(); (d.Err() == nil) != whole || whole && (name != "sillyprog" || kind != 2 || string(data) != "(quit)") {
			t.Errorf("%d bytes decode to %q %d %q, %v", size, name, kind, data, d.Err())
		}
	}
}

func TestValuesOutOfRangeFailForGood(t *testing.T) {
	for name, read := range map[string]func(*Decoder){
		"boolean": func(d *Decoder) { d.Bool() },
		"length":  func(d *Decoder) { d.Opaque(3) },
	} {
		d := NewDecoder([]byte{0, 0, 0, 4, 1, 1, 1, 1, 0, 0, 0, 9})
		if read(&d); d.Uint32() != 0 || d.Err() == nil {
			t.Errorf("%s: reading went on", name)
		}
	}
}

func TestAdoptedDataIsPaddedWithZeros(t *testing.T) {
	e := NewEncoder(bytes.Repeat([]byte{0xEE}, 64)[:0])
	copy(e.Ahead(4, 8), "abcdefgh")
	e.Uint32(5)
	e.Adopt(5)
	if want := "\x00\x00\x00\x05abcde\x00\x00\x00"; string(e.Bytes()) != want {
		t.Errorf("got %q", e.Bytes())
	}
}
