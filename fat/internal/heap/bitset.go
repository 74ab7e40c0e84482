package heap

import (
	"iter"
	"math/bits"
)

const wordBits = 64

// bitset has a bit for each cluster, from [First] on.
type bitset []uint64

func newBitset(count uint32) bitset { return make(bitset, DivideUp(int64(count), wordBits)) }

// words visits the words that a span touches, each with the mask of its part.
func words(s span) iter.Seq2[uint32, uint64] {
	return func(yield func(uint32, uint64) bool) {
		for bit, end := uint32(s.start-First), uint32(s.end()-First); bit < end; {
			count := min(wordBits-bit%wordBits, end-bit)
			if !yield(bit/wordBits, (1<<count-1)<<(bit%wordBits)) {
				return
			}
			bit += count
		}
	}
}

func (b bitset) set(s span) {
	for i, mask := range words(s) {
		b[i] |= mask
	}
}

func (b bitset) unset(s span) {
	for i, mask := range words(s) {
		b[i] &^= mask
	}
}

// next returns the first cluster of [from, to) whose bit is as wanted, or else to.
func (b bitset) next(from, to Cluster, set bool) Cluster {
	for i, mask := range words(span{from, uint32(to - from)}) {
		word := b[i]
		if !set {
			word = ^word
		}
		if word &= mask; word != 0 {
			return First + Cluster(i*wordBits+uint32(bits.TrailingZeros64(word)))
		}
	}
	return to
}

func (b bitset) zeros() (count uint32) {
	for _, word := range b {
		count += uint32(bits.OnesCount64(^word))
	}
	return count
}
