// Package appletest builds what only macOS makes: DMG files, LZFSE, LZVN and ADC streams, and the rarer parts of
// HFS+. It shares no code with the readers. A test that uses it also has another project's reader confirm the result.
package appletest

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

// Text returns bytes that compress, with matches and literal runs of many lengths and distances.
func Text(seed uint64, size int) []byte {
	random := rand.New(rand.NewPCG(seed, 1))
	text := []byte("text")
	for len(text) < size {
		length := 1 + random.IntN(1<<random.IntN(10))
		switch random.IntN(4) {
		case 0:
			text = fmt.Appendf(text, "line %d\n", random.IntN(1000))
		case 1:
			for range length {
				text = append(text, byte(random.IntN(1+random.IntN(256))))
			}
		default:
			distance := 1 + random.IntN(min(len(text), 1<<random.IntN(18)))
			for range length {
				text = append(text, text[len(text)-distance])
			}
		}
	}
	return text[:size]
}

// step is some literals and then a match, either of which may be empty.
type step struct {
	literals         []byte
	length, distance int
}

func findMatches(data []byte, maxLiterals, maxLength, maxDistance int) (steps []step) {
	seen, from := map[uint32]int{}, 0
	for at := 0; at < len(data); {
		length, earlier := 0, 0
		if at+4 <= len(data) {
			var known bool
			earlier, known = seen[le.Uint32(data[at:])]
			seen[le.Uint32(data[at:])] = at
			for known && at-earlier <= maxDistance && length < maxLength && at+length < len(data) && data[earlier+length] == data[at+length] {
				length++
			}
		}
		if length > 0 {
			steps = append(steps, step{data[from:at], length, at - earlier})
			at += length
			from = at
		} else if at++; at-from == maxLiterals || at == len(data) {
			steps, from = append(steps, step{literals: data[from:at]}), at
		}
	}
	return steps
}

// Zlib compresses with the standard library.
func Zlib(data []byte) []byte {
	var packed bytes.Buffer
	w, _ := zlib.NewWriterLevel(&packed, zlib.BestSpeed)
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

// ADC compresses with Apple Data Compression.
func ADC(data []byte) (packed []byte) {
	for _, s := range findMatches(data, 128, 67, 1<<16) {
		if len(s.literals) > 0 {
			packed = append(append(packed, byte(0x7F+len(s.literals))), s.literals...)
		}
		switch {
		case s.length > 18, s.distance > 1024:
			packed = be.AppendUint16(append(packed, byte(0x40+s.length-4)), uint16(s.distance-1))
		case s.length > 0:
			packed = be.AppendUint16(packed, uint16((s.length-3)<<10|(s.distance-1)))
		}
	}
	return packed
}

// LZVN compresses to a bare stream.
func LZVN(data []byte) (packed []byte) {
	counted := func(op byte, count int) {
		if count >= 16 {
			packed = append(packed, op, byte(count-16))
		} else if count > 0 {
			packed = append(packed, op|byte(count))
		}
	}
	previous := 0
	for _, s := range findMatches(data, 271, 271, 1<<16-1) {
		if len(s.literals) > 3 || s.length == 0 {
			counted(0xE0, len(s.literals))
			packed, s.literals = append(packed, s.literals...), nil
		}
		if s.length == 0 {
			continue
		}
		count := len(s.literals)
		length := min(s.length, 10-2*count)
		op := byte(count<<6 | (length-3)<<3)
		switch {
		case s.distance == previous && count == 0:
			length = 0
		case s.distance == previous:
			packed = append(packed, op|6)
		case s.distance < 0x600:
			packed = append(packed, op|byte(s.distance>>8), byte(s.distance))
		case s.distance < 1<<14:
			length = min(s.length, 34)
			packed = le.AppendUint16(append(packed, byte(0xA0|count<<3|(length-3)>>2)), uint16(s.distance<<2|(length-3)&3))
		default:
			packed = le.AppendUint16(append(packed, op|7), uint16(s.distance))
		}
		packed, previous = append(packed, s.literals...), s.distance
		counted(0xF0, s.length-length)
	}
	return append(packed, 6, 0, 0, 0, 0, 0, 0, 0)
}

// pack joins numbers of fixed size and slices of them.
func pack(order binary.ByteOrder, fields ...any) (packed []byte) {
	for _, field := range fields {
		var err error
		if packed, err = binary.Append(packed, order, field); err != nil {
			panic(err)
		}
	}
	return packed
}

func zeros(count int) []byte { return make([]byte, count) }

func padded(data []byte, unit int) []byte {
	return append(data[:len(data):len(data)], zeros((unit-len(data)%unit)%unit)...)
}
