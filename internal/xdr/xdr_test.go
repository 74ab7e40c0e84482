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

// FuzzDecoder reads a message by a random plan. What it reads must encode to the same bytes, but
// for padding, and after a failure nothing more may be read.
func FuzzDecoder(f *testing.F) {
	example, _ := hex.DecodeString(rfcExample)
	f.Add([]byte{0xF3, 0, 0xF4, 0xF3, 0xF3}, example)
	f.Add([]byte{1, 2, 0x35}, []byte{0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 0})
	f.Fuzz(func(t *testing.T, plan, message []byte) {
		d := NewDecoder(message)
		var e Encoder
		for _, step := range plan {
			switch limit := int(step >> 4); step & 0xF {
			case 0:
				e.Uint32(d.Uint32())
			case 1:
				e.Uint64(d.Uint64())
			case 2:
				e.Bool(d.Bool())
			case 3:
				e.String(d.String(limit))
			case 4:
				e.Opaque(d.Opaque(1<<(2*limit+1) - 1))
			default:
				e.Fixed(d.Fixed(limit))
			}
		}
		if d.Err() != nil {
			if len(d.Rest()) > 0 || d.Uint32() != 0 {
				t.Fatal("read on after a failure")
			}
			return
		}
		if e.Len() != len(message)-len(d.Rest()) {
			t.Fatalf("read %d bytes and wrote %d", len(message)-len(d.Rest()), e.Len())
		}
		for i, b := range e.Bytes() {
			if b != message[i] && (b != 0 || i%4 == 0) {
				t.Fatalf("read % x as % x", message, e.Bytes())
			}
		}
	})
}
