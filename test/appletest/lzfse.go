package appletest

import (
	"slices"
)

// LZFSE compresses as Apple's encoder does: short inputs with LZVN, and the shortest not at all.
func LZFSE(data []byte) (packed []byte) {
	switch {
	case len(data) < 8:
		packed = pack(le, []byte("bvx-"), uint32(len(data)), data)
	case len(data) < 4096:
		stream := LZVN(data)
		packed = pack(le, []byte("bvxn"), uint32(len(data)), uint32(len(stream)), stream)
	default:
		// So few steps cannot have more literals than a block may.
		for steps := range slices.Chunk(findMatches(data, 100, 2359, 262_139), 390) {
			packed = append(packed, entropyBlock(steps)...)
		}
	}
	return append(packed, "bvx$"...)
}

// bitWriter fills bytes from their lowest bit.
type bitWriter struct {
	bytes []byte
	count int
}

func (w *bitWriter) write(value, width int) {
	for i := range width {
		if w.count%8 == 0 {
			w.bytes = append(w.bytes, 0)
		}
		w.bytes[w.count/8] |= byte(value>>i&1) << (w.count % 8)
		w.count++
	}
}

// lastBits is how the header says what the last byte holds.
func (w *bitWriter) lastBits() int { return 7 - (8*len(w.bytes) - w.count) }

// entropyCoder codes one kind of value.
type entropyCoder struct {
	states                 int
	extraBits, frequencies []int
}

func newEntropyCoder(states int, extraBits, values []int) *entropyCoder {
	c := &entropyCoder{states, extraBits, make([]int, len(extraBits))}
	for _, value := range values {
		symbol, _ := c.split(value)
		c.frequencies[symbol]++
	}
	total := 0
	for symbol, count := range c.frequencies {
		if count > 0 {
			c.frequencies[symbol] = 1 + count*(states-len(extraBits))/len(values)
			total += c.frequencies[symbol]
		}
	}
	c.frequencies[slices.Index(c.frequencies, slices.Max(c.frequencies))] += states - total
	return c
}

func (c *entropyCoder) split(value int) (symbol, rest int) {
	for ; value >= 1<<c.extraBits[symbol]; symbol++ {
		value -= 1 << c.extraBits[symbol]
	}
	return symbol, value
}

func (c *entropyCoder) encode(w *bitWriter, state *int, value int) {
	symbol, rest := c.split(value)
	w.write(rest, c.extraBits[symbol])
	x, frequency := *state+c.states, c.frequencies[symbol]
	for ; x >= 2*frequency; x >>= 1 {
		w.write(x, 1)
	}
	*state = x - frequency
	for _, earlier := range c.frequencies[:symbol] {
		*state += earlier
	}
}

func entropyBlock(steps []step) []byte {
	var literals, ls, ms, ds []int
	size, previous := 0, 0
	for _, s := range steps {
		for _, b := range s.literals {
			literals = append(literals, int(b))
		}
		distance := max(1, s.distance)
		ls, ms, ds = append(ls, len(s.literals)), append(ms, s.length), append(ds, distance)
		if distance == previous {
			ds[len(ds)-1] = 0
		}
		size, previous = size+len(s.literals)+s.length, distance
	}
	literals = append(literals, make([]int, -len(literals)&3)...)
	dBits := make([]int, 64)
	for symbol := range dBits {
		dBits[symbol] = symbol / 4
	}
	l, m := newEntropyCoder(64, []int{16: 2, 3, 5, 8}, ls), newEntropyCoder(64, []int{16: 3, 5, 8, 11}, ms)
	d, literal := newEntropyCoder(256, dBits, ds), newEntropyCoder(1024, make([]int, 256), literals)

	var literalBits, matchBits, tables, fields bitWriter
	var literalStates [4]int
	var lState, mState, dState int
	for i, value := range slices.Backward(literals) {
		literal.encode(&literalBits, &literalStates[i%4], value)
	}
	matchBits.write(0, 64)
	for i := range slices.Backward(steps) {
		d.encode(&matchBits, &dState, ds[i])
		m.encode(&matchBits, &mState, ms[i])
		l.encode(&matchBits, &lState, ls[i])
	}
	for _, f := range slices.Concat(l.frequencies, m.frequencies, d.frequencies, literal.frequencies) {
		switch {
		case f < 8:
			tables.write([]int{0, 2, 1, 5, 3, 11, 19, 27}[f], []int{2, 2, 3, 3, 5, 5, 5, 5}[f])
		case f < 24:
			tables.write((f-8)<<4|7, 8)
		default:
			tables.write((f-24)<<4|15, 14)
		}
	}
	for _, field := range [][2]int{
		{len(literals), 20}, {len(literalBits.bytes), 20}, {len(steps), 20}, {literalBits.lastBits(), 4},
		{literalStates[0], 10}, {literalStates[1], 10}, {literalStates[2], 10}, {literalStates[3], 10},
		{len(matchBits.bytes), 20}, {matchBits.lastBits(), 4},
		{32 + len(tables.bytes), 32}, {lState, 10}, {mState, 10}, {dState, 12},
	} {
		fields.write(field[0], field[1])
	}
	return pack(le, []byte("bvx2"), uint32(size), fields.bytes, tables.bytes, literalBits.bytes, matchBits.bytes)
}
