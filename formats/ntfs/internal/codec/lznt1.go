package codec

import "math/bits"

// LZNT1Chunk is the number of bytes that each chunk of LZNT1 stands for.
const LZNT1Chunk = 4096

// The parts of a chunk's header (MS-XCA 2.5.1.2).
const (
	chunkHeaderSize    = 2
	chunkLengthMask    = 0x0FFF
	chunkSignatureMask = 0x7000
	chunkSignature     = 0x3000
	chunkIsCompressed  = 0x8000
	lznt1MinMatch      = 3
)

// StartsAsLZNT1 reports whether data begins with a whole chunk of a unit that stands for size bytes. The
// signature alone proves little, since any digit has it.
func StartsAsLZNT1(in []byte, size int) bool {
	if len(in) < chunkHeaderSize || le.Uint16(in)&chunkSignatureMask != chunkSignature {
		return false
	}
	header := le.Uint16(in)
	filled := int(header&chunkLengthMask) + 1
	if chunkHeaderSize+filled > len(in) {
		return false
	}
	if header&chunkIsCompressed != 0 {
		var out [LZNT1Chunk]byte
		// A chunk that is malformed fills nothing.
		filled, _ = expandChunk(out[:], in[chunkHeaderSize:][:filled])
	}
	return filled >= min(size, LZNT1Chunk)
}

// LZNT1 fills out, a whole number of chunks, from a compression unit (MS-XCA 2.5). Zeros follow a short chunk
// and the last one. Whatever follows the chunks that are needed is ignored, since Windows leaves old bytes there.
func LZNT1(out, in []byte) error {
	for len(out) >= LZNT1Chunk && len(in) >= chunkHeaderSize && le.Uint16(in) != 0 {
		header := le.Uint16(in)
		end := chunkHeaderSize + int(header&chunkLengthMask) + 1
		if end > len(in) {
			return errShort
		}
		var filled int
		var err error
		if header&chunkIsCompressed == 0 {
			filled = copy(out, in[chunkHeaderSize:end])
		} else if filled, err = expandChunk(out[:LZNT1Chunk], in[chunkHeaderSize:end]); err != nil {
			return err
		}
		clear(out[filled:LZNT1Chunk])
		out, in = out[LZNT1Chunk:], in[end:]
	}
	clear(out)
	return nil
}

func expandChunk(out, in []byte) (at int, err error) {
	for len(in) > 0 && at < len(out) {
		isMatch := in[0]
		in = in[1:]
		for item := 0; item < 8 && len(in) > 0; item++ {
			switch {
			case at == len(out):
				return 0, errLong
			case isMatch>>item&1 == 0:
				out[at], in = in[0], in[1:]
				at++
			case len(in) < 2 || at == 0:
				return 0, errMatch
			default:
				// The distance has as many bits as the position needs, and the length has the rest.
				split := wordBits - max(4, bits.Len(uint(at-1)))
				word := int(le.Uint16(in))
				length := word&(1<<split-1) + lznt1MinMatch
				if !copyMatch(out, at, word>>split+1, length) {
					return 0, errMatch
				}
				at, in = at+length, in[2:]
			}
		}
	}
	return at, nil
}
