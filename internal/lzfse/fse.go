package lzfse

import (
	"math/bits"
	"slices"
	"sync"
)

// The extra bits of each symbol. Its values start where those of the one before it end.
var (
	lExtraBits       = [lSymbols]uint8{16: 2, 3, 5, 8}
	mExtraBits       = [mSymbols]uint8{16: 3, 5, 8, 11}
	literalExtraBits [literalSymbols]uint8
	dExtraBits       = func() (extra [dSymbols]uint8) {
		for symbol := range extra {
			extra[symbol] = uint8(symbol / 4)
		}
		return extra
	}()
)

// state is one of a finite state entropy decoder. It reads the next state's bits and the value's together.
type state struct {
	totalBits, valueBits uint8
	nextBase             uint16
	valueBase            int32
}

// buildStates gives each symbol as many states as its frequency, and reports whether they fit.
func buildStates(table []state, frequencies []uint16, extraBits []uint8) bool {
	total, used, base := len(table), 0, int32(0)
	for symbol, extra := range extraBits {
		frequency := int(frequencies[symbol])
		if used+frequency > total {
			return false
		}
		for rank := frequency; rank < 2*frequency; rank++ {
			shift := bits.Len(uint(total)) - bits.Len(uint(rank))
			table[used] = state{uint8(shift) + extra, extra, uint16(rank<<shift - total), base}
			used++
		}
		base += 1 << extra
	}
	clear(table[used:])
	return true
}

// bitReader reads from the end of its data to the start. Past the start, left is negative.
type bitReader struct {
	data []byte
	left int
}

func (r *bitReader) decode(table []state, at *uint16) int {
	s := table[*at]
	if r.left -= int(s.totalBits); r.left < 0 {
		return 0
	}
	var word uint64
	if tail := r.data[r.left>>3:]; len(tail) >= 8 {
		word = le.Uint64(tail)
	} else {
		var padded [8]byte
		copy(padded[:], tail)
		word = le.Uint64(padded[:])
	}
	read := uint32(word>>(r.left&7)) & (1<<s.totalBits - 1)
	*at = s.nextBase + uint16(read>>s.valueBits)
	return int(s.valueBase) + int(read&(1<<s.valueBits-1))
}

type workspace struct {
	l        [lStates]state
	m        [mStates]state
	d        [dStates]state
	literal  [literalStates]state
	literals [maxLiterals]byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// prepare reports whether the header is sound.
func (w *workspace) prepare(h *blockHeader) bool {
	return h.Literals <= maxLiterals && h.Matches <= maxMatches &&
		min(h.LiteralBits, h.MatchBits) >= -7 && max(h.LiteralBits, h.MatchBits) <= 0 &&
		h.LState < lStates && h.MState < mStates && h.DState < dStates && slices.Max(h.LiteralState[:]) < literalStates &&
		buildStates(w.l[:], h.Frequencies[:], lExtraBits[:]) &&
		buildStates(w.m[:], h.Frequencies[lSymbols:], mExtraBits[:]) &&
		buildStates(w.d[:], h.Frequencies[lSymbols+mSymbols:], dExtraBits[:]) &&
		buildStates(w.literal[:], h.Frequencies[lSymbols+mSymbols+dSymbols:], literalExtraBits[:])
}

func (o *output) entropyBlock(h *blockHeader, payload []byte) (rest []byte, err error) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	if int64(h.LiteralPayloadSize)+int64(h.MatchPayloadSize) > int64(len(payload)) {
		return nil, errCutShort
	}
	if !w.prepare(h) {
		return nil, errInvalid
	}
	literals, in := w.literals[:h.Literals], bitReader{payload, 8*int(h.LiteralPayloadSize) + int(h.LiteralBits)}
	for i := range literals {
		literals[i] = byte(in.decode(w.literal[:], &h.LiteralState[i&3]))
	}
	if in.left < 0 {
		return nil, errCutShort
	}
	payload = payload[h.LiteralPayloadSize:]
	in = bitReader{payload, 8*int(h.MatchPayloadSize) + int(h.MatchBits)}
	distance := 0
	for range h.Matches {
		count, length := in.decode(w.l[:], &h.LState), in.decode(w.m[:], &h.MState)
		if changed := in.decode(w.d[:], &h.DState); changed != 0 {
			distance = changed
		}
		if in.left < 0 || count > len(literals) {
			return nil, errInvalid
		}
		if err := o.literals(literals[:count]); err != nil {
			return nil, err
		}
		if err := o.match(distance, length); err != nil {
			return nil, err
		}
		literals = literals[count:]
	}
	return payload[h.MatchPayloadSize:], nil
}
