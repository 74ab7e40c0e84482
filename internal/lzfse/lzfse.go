// Package lzfse decodes Apple's LZFSE, and LZVN, which it uses for short inputs. The formats have no
// specification but Apple's reference implementation, whose names are used here.
//
// The caller knows the size of the result. Input is untrusted, and nothing is written past that size.
package lzfse

import (
	"encoding/binary"
	"errors"
)

var le = binary.LittleEndian

var (
	errCutShort = errors.New("the compressed stream is cut short")
	errSize     = errors.New("the compressed stream has the wrong size")
	errInvalid  = errors.New("the compressed stream is malformed")
)

const (
	endOfStream  = "bvx$"
	storedBlock  = "bvx-"
	lzvnBlock    = "bvxn"
	plainTables  = "bvx1"
	packedTables = "bvx2"
)

// output is the result so far, with the capacity of the whole. Matches may reach into earlier blocks.
type output []byte

func (o *output) literals(from []byte) error {
	if len(from) > cap(*o)-len(*o) {
		return errSize
	}
	*o = append(*o, from...)
	return nil
}

func (o *output) match(distance, length int) error {
	end := len(*o)
	switch {
	case length == 0:
		return nil
	case distance <= 0 || distance > end:
		return errInvalid
	case length > cap(*o)-end:
		return errSize
	}
	*o = (*o)[:end+length]
	// Each round doubles what an overlapping match can copy from.
	for from := end - distance; end < len(*o); {
		end += copy((*o)[end:], (*o)[from:end])
	}
	return nil
}

// Decode fills into with exactly the LZFSE stream in packed.
func Decode(into, packed []byte) error {
	out := output(into[:0:len(into)])
	for len(packed) < 4 || string(packed[:4]) != endOfStream {
		if len(packed) < 12 {
			return errCutShort
		}
		before, size := len(out), int64(le.Uint32(packed[4:]))
		var err error
		if packed, err = out.block(packed, size); err != nil {
			return err
		}
		if int64(len(out)-before) != size {
			return errSize
		}
	}
	if len(out) != len(into) {
		return errSize
	}
	return nil
}

// block decodes one, and returns what follows it.
func (o *output) block(packed []byte, size int64) (rest []byte, err error) {
	var h blockHeader
	switch string(packed[:4]) {
	case storedBlock:
		if size > int64(len(packed)-8) {
			return nil, errCutShort
		}
		return packed[8+size:], o.literals(packed[8 : 8+size])
	case lzvnBlock:
		length := int64(le.Uint32(packed[8:]))
		if length > int64(len(packed)-12) {
			return nil, errCutShort
		}
		return packed[12+length:], o.lzvn(packed[12 : 12+length])
	case plainTables:
		rest, err = h.parsePlain(packed)
	case packedTables:
		rest, err = h.parsePacked(packed)
	default:
		err = errInvalid
	}
	if err != nil {
		return nil, err
	}
	return o.entropyBlock(&h, rest)
}
