package deflate64

import "math/bits"

const (
	maxCodeLength = 15
	// shortLength is the longest code that is found with one look.
	shortLength = 10
	// noSymbol stands for bits that are no code. It is beyond every alphabet.
	noSymbol = 1 << 9
)

// huffman decodes a canonical prefix code (RFC 1951, section 3.2.2).
type huffman struct {
	// short maps the next bits to a symbol times 16 plus its code's length, or to zero.
	short [1 << shortLength]uint16
	// counts is how many codes have each length, and sorted lists the symbols in the order of their codes.
	counts [maxCodeLength + 1]int
	sorted [fixedLiterals]uint16
}

// build fails if there are more codes than their lengths allow. With fewer, the spare ones fail when they are met.
func (h *huffman) build(lengths []uint8) bool {
	*h = huffman{}
	for _, length := range lengths {
		h.counts[length]++
	}
	h.counts[0] = 0
	var codes, places [maxCodeLength + 1]int
	for length := 1; length <= maxCodeLength; length++ {
		codes[length] = (codes[length-1] + h.counts[length-1]) << 1
		places[length] = places[length-1] + h.counts[length-1]
		if codes[length]+h.counts[length] > 1<<length {
			return false
		}
	}
	for symbol, length := range lengths {
		if length == 0 {
			continue
		}
		h.sorted[places[length]] = uint16(symbol)
		if length <= shortLength {
			for at := int(bits.Reverse16(uint16(codes[length])) >> (16 - length)); at < len(h.short); at += 1 << length {
				h.short[at] = uint16(symbol)<<4 | uint16(length)
			}
		}
		places[length]++
		codes[length]++
	}
	return true
}

// decode leaves at least 16 bits ready, which is enough for any symbol's extra bits.
func (h *huffman) decode(r *bitReader) int {
	r.fill()
	if entry := h.short[r.bits%(1<<shortLength)]; entry != 0 {
		r.take(int(entry & 15))
		return int(entry >> 4)
	}
	// rank counts from the first code of the length that has been reached.
	rank, place := 0, 0
	for _, count := range h.counts[1:] {
		if rank = rank<<1 | r.take(1); rank < count {
			return int(h.sorted[place+rank])
		}
		rank, place = rank-count, place+count
	}
	return noSymbol
}
