package codec

const (
	wordBits      = 16
	maxCodeLength = 16
	maxSymbols    = 512
	// tableBits is the length of the codewords that one look in a table decodes.
	tableBits  = 10
	lengthBits = 4
)

// bitReader takes bits, highest first, from little-endian words. It stays one word ahead exactly as MS-XCA
// 2.2.4 does, since XPRESS puts plain bytes between the words. Past the end it reads zeros.
type bitReader struct {
	in   []byte
	next int
	// window holds wordBits+spare bits, at its top.
	window uint32
	spare  int
}

func newBitReader(in []byte, at int) bitReader {
	r := bitReader{in: in, next: at, spare: wordBits}
	r.window = r.word() << wordBits
	r.window |= r.word()
	return r
}

func (r *bitReader) word() uint32 {
	if r.next += 2; r.next > len(r.in) {
		return 0
	}
	return uint32(le.Uint16(r.in[r.next-2:]))
}

func (r *bitReader) plainByte() int {
	if r.next++; r.next > len(r.in) {
		return 0
	}
	return int(r.in[r.next-1])
}

// take reads up to wordBits bits.
func (r *bitReader) take(count int) int {
	value := r.window >> (32 - count)
	r.window <<= count
	if r.spare -= count; r.spare < 0 {
		r.window |= r.word() << -r.spare
		r.spare += wordBits
	}
	return int(value)
}

func (r *bitReader) bitsTaken() int { return r.next*8 - wordBits - r.spare }

func (r *bitReader) overran() bool { return r.bitsTaken() > len(r.in)*8 }

// code is a canonical Huffman code. It may be incomplete or empty, and then fails on a codeword that it lacks.
type code struct {
	// table holds a symbol above its length, or zero for a longer codeword.
	table [1 << tableBits]uint16
	// For each length: its first codeword, how many it has, and where they start in symbols.
	first, count, start [maxCodeLength + 1]int
	symbols             [maxSymbols]uint16
}

func (c *code) build(lengths []uint8) error {
	*c = code{}
	for _, length := range lengths {
		c.count[length]++
	}
	c.count[0] = 0
	for length := 1; length <= maxCodeLength; length++ {
		c.first[length] = (c.first[length-1] + c.count[length-1]) << 1
		c.start[length] = c.start[length-1] + c.count[length-1]
		if c.first[length]+c.count[length] > 1<<length {
			return errCode
		}
	}
	var placed [maxCodeLength + 1]int
	for symbol, length := range lengths {
		if length == 0 {
			continue
		}
		rank := placed[length]
		placed[length]++
		c.symbols[c.start[length]+rank] = uint16(symbol)
		if length <= tableBits {
			free := tableBits - length
			for i := range 1 << free {
				c.table[(c.first[length]+rank)<<free+i] = uint16(symbol)<<lengthBits | uint16(length)
			}
		}
	}
	return nil
}

// decode returns a symbol, or -1.
func (c *code) decode(r *bitReader) int {
	if entry := c.table[r.window>>(32-tableBits)]; entry != 0 {
		r.take(int(entry % (1 << lengthBits)))
		return int(entry >> lengthBits)
	}
	for length := tableBits + 1; length <= maxCodeLength; length++ {
		if rank := int(r.window>>(32-length)) - c.first[length]; rank >= 0 && rank < c.count[length] {
			r.take(length)
			return int(c.symbols[c.start[length]+rank])
		}
	}
	return -1
}
