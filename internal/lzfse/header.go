package lzfse

import "encoding/binary"

// A block codes literals, and triples of L (a count of literals), M (a match's length) and D (its distance).
const (
	lSymbols, mSymbols, dSymbols, literalSymbols = 20, 20, 64, 256
	lStates, mStates, dStates, literalStates     = 64, 64, 256, 1024

	maxMatches  = 10_000
	maxLiterals = 4 * maxMatches

	plainHeaderSize  = 772
	packedHeaderSize = 32
)

// blockHeader is lzfse_compressed_block_header_v1.
type blockHeader struct {
	_                                    [12]byte
	Literals, Matches                    uint32
	LiteralPayloadSize, MatchPayloadSize uint32
	LiteralBits                          int32
	LiteralState                         [4]uint16
	MatchBits                            int32
	LState, MState, DState               uint16
	Frequencies                          [lSymbols + mSymbols + dSymbols + literalSymbols]uint16
}

func (h *blockHeader) parsePlain(packed []byte) (rest []byte, err error) {
	if len(packed) < plainHeaderSize {
		return nil, errCutShort
	}
	_, err = binary.Decode(packed, le, h)
	return packed[plainHeaderSize:], err
}

// parsePacked reads lzfse_compressed_block_header_v2, which has the same in three words of bit fields.
func (h *blockHeader) parsePacked(packed []byte) (rest []byte, err error) {
	if len(packed) < packedHeaderSize {
		return nil, errCutShort
	}
	field := func(word, from, width int) uint32 {
		return uint32(le.Uint64(packed[8+8*word:]) >> from & (1<<width - 1))
	}
	h.Literals, h.LiteralPayloadSize, h.Matches = field(0, 0, 20), field(0, 20, 20), field(0, 40, 20)
	h.LiteralBits, h.MatchBits, h.MatchPayloadSize = int32(field(0, 60, 3))-7, int32(field(1, 60, 3))-7, field(1, 40, 20)
	for i := range h.LiteralState {
		h.LiteralState[i] = uint16(field(1, 10*i, 10))
	}
	h.LState, h.MState, h.DState = uint16(field(2, 32, 10)), uint16(field(2, 42, 10)), uint16(field(2, 52, 10))
	size := int64(field(2, 0, 32))
	if size < packedHeaderSize || size > int64(len(packed)) {
		return nil, errCutShort
	}
	return packed[size:], h.parseFrequencies(packed[packedHeaderSize:size])
}

// parseFrequencies reads a fixed prefix code, lowest bit first.
func (h *blockHeader) parseFrequencies(coded []byte) error {
	if len(coded) == 0 {
		return nil
	}
	held, count := uint32(0), 0
	for i := range h.Frequencies {
		for ; count <= 24 && len(coded) > 0; coded, count = coded[1:], count+8 {
			held |= uint32(coded[0]) << count
		}
		var value uint32
		var width int
		switch {
		case held&1 == 0:
			value, width = held>>1&1, 2
		case held&2 == 0:
			value, width = 2+held>>2&1, 3
		case held&4 == 0:
			value, width = 4+held>>3&3, 5
		case held&8 == 0:
			value, width = 8+held>>4&15, 8
		default:
			value, width = 24+held>>4&1023, 14
		}
		if width > count {
			return errCutShort
		}
		h.Frequencies[i], held, count = uint16(value), held>>width, count-width
	}
	return nil
}
