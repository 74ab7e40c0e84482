// Package deflate64 unpacks method 9 of zip, which Windows uses for files of more than 2 GB.
//
// It is deflate (RFC 1951) with three changes: the window is 64 KiB, distance codes 30 and 31 reach into its
// far half, and length code 285 is 3 plus 16 extra bits.
package deflate64

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
)

const (
	windowSize = 64 << 10
	minMatch   = 3
	maxMatch   = minMatch + 1<<16 - 1
	// batchEnd is how full the output gets before it is handed on.
	batchEnd = windowSize + 256<<10

	endOfBlock    = 256
	longMatch     = 285
	maxLiterals   = 286
	fixedLiterals = 288
	maxDistances  = 32
)

type blockType int

const (
	storedBlock blockType = iota
	fixedBlock
	dynamicBlock
)

var (
	errHeader   = errors.New("deflate64: a block's header is wrong")
	errCode     = errors.New("deflate64: a code is not assigned")
	errDistance = errors.New("deflate64: a match starts before the data")
)

// fixedLengths are those of section 3.2.6, for literals and then for distances.
var fixedLengths = slices.Concat(repeat(8, 144), repeat(9, 112), repeat(7, 24), repeat(8, 8), repeat(5, maxDistances))

func repeat(length uint8, count int) []uint8 { return bytes.Repeat([]uint8{length}, count) }

type decoder struct {
	in                  bitReader
	literals, distances huffman
	inBlock, lastBlock  bool

	// out is the window and then what is new, which the caller has had up to delivered.
	out       []byte
	delivered int
	err       error
}

// Decode starts to unpack a stream. That has no checksum of its own.
func Decode(packed *bufio.Reader) (io.ReadCloser, error) {
	return io.NopCloser(&decoder{in: bitReader{source: packed}, out: make([]byte, 0, batchEnd+maxMatch)}), nil
}

func (d *decoder) Read(p []byte) (int, error) {
	for d.delivered == len(d.out) {
		if d.err != nil {
			return 0, d.err
		}
		d.err = d.step()
	}
	n := copy(p, d.out[d.delivered:])
	d.delivered += n
	return n, nil
}

// step gives nothing if it fails, since its last symbols may have come from past the stream's end.
func (d *decoder) step() (err error) {
	if len(d.out) >= batchEnd {
		d.out, d.delivered = append(d.out[:0], d.out[len(d.out)-windowSize:]...), windowSize
	}
	switch {
	case d.inBlock:
		err = d.expand()
	case d.lastBlock:
		return io.EOF
	default:
		err = d.startBlock()
	}
	if err = cmp.Or(d.in.err(), err); err != nil {
		d.out = d.out[:d.delivered]
	}
	return err
}

func (d *decoder) startBlock() error {
	d.lastBlock = d.in.read(1) == 1
	switch blockType(d.in.read(2)) {
	case storedBlock:
		return d.copyStored()
	case fixedBlock:
		return d.useCodes(fixedLengths, fixedLiterals)
	case dynamicBlock:
		return d.readCodes()
	}
	return errHeader
}

func (d *decoder) copyStored() error {
	d.in.take(d.in.count & 7)
	length := d.in.read(16)
	if length^d.in.read(16) != 0xFFFF {
		return errHeader
	}
	for range length {
		d.out = append(d.out, byte(d.in.read(8)))
	}
	return nil
}

func (d *decoder) useCodes(lengths []uint8, literals int) error {
	if d.inBlock = d.literals.build(lengths[:literals]) && d.distances.build(lengths[literals:]); !d.inBlock {
		return errHeader
	}
	return nil
}

// readCodes follows section 3.2.7.
func (d *decoder) readCodes() error {
	const repeatLast, fewZeros, manyZeros = 16, 17, 18
	order := [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
	literals := d.in.read(5) + 257
	total := literals + d.in.read(5) + 1
	var ofLengths [len(order)]uint8
	for _, symbol := range order[:d.in.read(4)+4] {
		ofLengths[symbol] = uint8(d.in.read(3))
	}
	var code huffman
	if literals > maxLiterals || !code.build(ofLengths[:]) {
		return errHeader
	}
	lengths := make([]uint8, 0, maxLiterals+maxDistances)
	for len(lengths) < total {
		length, count := uint8(0), 1
		switch symbol := code.decode(&d.in); {
		case symbol < repeatLast:
			length = uint8(symbol)
		case symbol == repeatLast && len(lengths) > 0:
			length, count = lengths[len(lengths)-1], 3+d.in.take(2)
		case symbol == fewZeros:
			count = 3 + d.in.take(3)
		case symbol == manyZeros:
			count = 11 + d.in.take(7)
		default:
			return errHeader
		}
		for range count {
			lengths = append(lengths, length)
		}
	}
	if len(lengths) > total {
		return errHeader
	}
	return d.useCodes(lengths, literals)
}

// expand decodes symbols until the block ends or the output is full.
func (d *decoder) expand() error {
	in, out := &d.in, d.out
	for d.inBlock && len(out) < batchEnd && in.count >= 0 {
		switch symbol := d.literals.decode(in); {
		case symbol < endOfBlock:
			out = append(out, byte(symbol))
		case symbol == endOfBlock:
			d.inBlock = false
		case symbol > longMatch:
			return errCode
		default:
			length := minMatch
			if symbol == longMatch {
				length += in.take(16)
			} else {
				length += withExtraBits(in, symbol-endOfBlock-1, 2)
			}
			if symbol = d.distances.decode(in); symbol >= maxDistances {
				return errCode
			}
			from := len(out) - 1 - withExtraBits(in, symbol, 1)
			if from < 0 {
				return errDistance
			}
			// A match may overlap itself, and then each round copies twice as much.
			for end := len(out) + length; len(out) < end; {
				out = append(out, out[from:min(len(out), from+end-len(out))]...)
			}
		}
	}
	d.out = out
	return nil
}

// withExtraBits computes the tables of section 3.2.5, less their least value. After the first two groups of
// 1<<groupBits codes, each group has one more extra bit.
func withExtraBits(in *bitReader, code, groupBits int) int {
	extra := code>>groupBits - 1
	if extra <= 0 {
		return code
	}
	return (code-extra<<groupBits)<<extra + in.take(extra)
}
