package codec

const (
	literals        = 256
	xpressMinMatch  = 3
	xpressTableSize = maxSymbols / 2
)

// XPRESS fills out, of at most 64 KiB, from one block of LZ77+Huffman (MS-XCA 2.2).
func XPRESS(out, in []byte) error {
	if len(in) < xpressTableSize {
		return errShort
	}
	var lengths [maxSymbols]uint8
	for i, pair := range in[:xpressTableSize] {
		lengths[2*i], lengths[2*i+1] = pair&0xF, pair>>4
	}
	var symbols code
	if err := symbols.build(lengths[:]); err != nil {
		return err
	}
	r := newBitReader(in, xpressTableSize)
	for at := 0; at < len(out); {
		symbol := symbols.decode(&r)
		if symbol < 0 {
			return errCode
		} else if symbol < literals {
			out[at] = byte(symbol)
			at++
			continue
		}
		length, distanceBits := symbol&0xF, symbol>>4&0xF
		if length == 0xF {
			if length += r.plainByte(); length == 0xF+0xFF {
				length = r.plainByte()
				length |= r.plainByte() << 8
			}
		}
		length += xpressMinMatch
		if !copyMatch(out, at, 1<<distanceBits|r.take(distanceBits), length) {
			return errMatch
		}
		at += length
	}
	if r.overran() {
		return errShort
	}
	return nil
}
