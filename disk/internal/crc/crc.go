// Package crc computes the CRC of a whole disk, from its bytes or from the CRCs of its blocks.
package crc

import (
	"context"
	"hash/crc32"
	"hash/crc64"
	"sync"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Width is a CRC's number of bits, and chooses its polynomial.
type Width int

// These are the CRCs of xz: that of IEEE 802.3, and that of ECMA-182.
const (
	None   Width = 0
	Bits32 Width = 32
	Bits64 Width = 64
)

// Sum is the CRC of some bytes. That of none has the value zero.
type Sum struct {
	Width Width
	Value uint64
}

// multiply takes polynomials as CRCs store them, with the constant term in the highest bit.
func (w Width) multiply(a, b uint64) (product uint64) {
	polynomial := uint64(crc64.ECMA)
	if w == Bits32 {
		polynomial = crc32.IEEE
	}
	for term := uint64(1) << (w - 1); term != 0; term >>= 1 {
		if a&term != 0 {
			product ^= b
		}
		b = b>>1 ^ polynomial*(b&1)
	}
	return product
}

// byteShifts has, for each power of two, x to the power of the bits in so many bytes.
var byteShifts = sync.OnceValue(func() map[Width][]uint64 {
	all := map[Width][]uint64{}
	for _, w := range []Width{Bits32, Bits64} {
		for shift := uint64(1) << (w - 1 - 8); len(all[w]) < 63; shift = w.multiply(shift, shift) {
			all[w] = append(all[w], shift)
		}
	}
	return all
})

// shift is what a CRC's register becomes after so many zero bytes.
func (w Width) shift(register uint64, length int64) uint64 {
	for power, factor := range byteShifts()[w] {
		if length>>power&1 != 0 {
			register = w.multiply(register, factor)
		}
	}
	return register
}

// Append returns the sum after more bytes, of which the CRC and the length are known.
func (s Sum) Append(value uint64, length int64) Sum {
	return Sum{s.Width, s.Width.shift(s.Value, length) ^ value}
}

func (s Sum) appendZeros(length int64) Sum {
	ones := ^uint64(0) >> (Bits64 - s.Width)
	return Sum{s.Width, s.Width.shift(s.Value^ones, length) ^ ones}
}

// Of reads a source, but for its holes. Progress may be nil.
func Of(ctx context.Context, width Width, source sparse.Source, progress func(done, total int64)) (Sum, error) {
	sum, done := Sum{Width: width}, int64(0)
	err := sparse.Walk(ctx, source, progress, func(chunk []byte, off int64) error {
		if sum = sum.appendZeros(off - done); width == Bits32 {
			sum.Value = uint64(crc32.Update(uint32(sum.Value), crc32.IEEETable, chunk))
		} else {
			sum.Value = crc64.Update(sum.Value, crc64.MakeTable(crc64.ECMA), chunk)
		}
		done = off + int64(len(chunk))
		return nil
	})
	return sum.appendZeros(source.Size() - done), err
}
