package codec

import "bytes"

// The LZX of WIM archives and WOF differs from that of cabinets: every chunk stands alone in a window of 32 KiB,
// there is no stream header, a block's size has one bit or seventeen, and calls are always translated.
const (
	lzxWindow        = 32 << 10
	lzxMinMatch      = 2
	lengthHeaders    = 8
	positionSlots    = 30
	mainSymbols      = literals + positionSlots*lengthHeaders
	lengthSymbols    = 249
	pretreeSymbols   = 20
	alignedBits      = 3
	repeatedOffsets  = 3
	translationLimit = 12_000_000
)

// The types of block.
const (
	verbatimBlock = iota + 1
	alignedBlock
	uncompressedBlock
)

// The pretree's symbols that stand for runs.
const (
	shortZeroRun = iota + maxCodeLength + 1
	longZeroRun
	sameRun
)

type lzxDecoder struct {
	bitReader
	recent [repeatedOffsets]int
	// A block gives its codes' lengths as differences from those of the block before.
	mainLengths           [mainSymbols]uint8
	lengthLengths         [lengthSymbols]uint8
	main, length, aligned code
}

// LZX fills out, of at most 32 KiB, from one chunk.
func LZX(out, in []byte) error {
	d := lzxDecoder{bitReader: newBitReader(in, 0), recent: [...]int{1, 1, 1}}
	for at := 0; at < len(out); {
		kind, size := d.take(3), lzxWindow
		if d.take(1) == 0 {
			size = d.take(wordBits)
		}
		if size == 0 || size > len(out)-at {
			return errBlock
		}
		err := errBlock
		switch kind {
		case verbatimBlock, alignedBlock:
			if err = d.readCodes(kind == alignedBlock); err == nil {
				err = d.expand(out[:at+size], at, kind == alignedBlock)
			}
		case uncompressedBlock:
			err = d.copyBlock(out[at : at+size])
		}
		if err != nil {
			return err
		}
		at += size
	}
	restoreCalls(out)
	return nil
}

func (d *lzxDecoder) copyBlock(out []byte) error {
	// The padding is a whole word if the header ends on a boundary.
	at := (d.bitsTaken()/wordBits + 1) * 2
	if len(d.in)-at < 4*repeatedOffsets+len(out) {
		return errShort
	}
	for i := range d.recent {
		d.recent[i] = int(min(le.Uint32(d.in[at:]), lzxWindow))
		at += 4
	}
	at += copy(out, d.in[at:])
	d.bitReader = newBitReader(d.in, at+len(out)%2)
	return nil
}

func (d *lzxDecoder) readCodes(isAligned bool) error {
	if isAligned {
		if err := d.readPlainCode(&d.aligned, 1<<alignedBits, 3); err != nil {
			return err
		}
	}
	for _, lengths := range [...][]uint8{d.mainLengths[:literals], d.mainLengths[literals:], d.lengthLengths[:]} {
		if err := d.readLengths(lengths); err != nil {
			return err
		}
	}
	if err := d.main.build(d.mainLengths[:]); err != nil {
		return err
	}
	return d.length.build(d.lengthLengths[:])
}

func (d *lzxDecoder) readPlainCode(c *code, symbols, width int) error {
	var lengths [pretreeSymbols]uint8
	for i := range symbols {
		lengths[i] = uint8(d.take(width))
	}
	return c.build(lengths[:symbols])
}

func (d *lzxDecoder) readLengths(lengths []uint8) error {
	const modulus = maxCodeLength + 1
	var pretree code
	if err := d.readPlainCode(&pretree, pretreeSymbols, 4); err != nil {
		return err
	}
	for len(lengths) > 0 {
		run, difference := 1, pretree.decode(&d.bitReader)
		switch difference {
		case shortZeroRun:
			run, difference = 4+d.take(4), int(lengths[0])
		case longZeroRun:
			run, difference = 20+d.take(5), int(lengths[0])
		case sameRun:
			run = 4 + d.take(1)
			difference = pretree.decode(&d.bitReader)
		}
		if difference < 0 || difference > modulus {
			return errCode
		}
		length := uint8((int(lengths[0]) + modulus - difference) % modulus)
		for ; run > 0 && len(lengths) > 0; run-- {
			lengths[0], lengths = length, lengths[1:]
		}
	}
	return nil
}

func (d *lzxDecoder) expand(out []byte, at int, isAligned bool) error {
	for at < len(out) {
		symbol := d.main.decode(&d.bitReader)
		if symbol < 0 {
			return errCode
		} else if symbol < literals {
			out[at] = byte(symbol)
			at++
			continue
		}
		length := symbol % lengthHeaders
		if length == lengthHeaders-1 {
			more := d.length.decode(&d.bitReader)
			if more < 0 {
				return errCode
			}
			length += more
		}
		length += lzxMinMatch
		if !copyMatch(out, at, d.distance((symbol-literals)/lengthHeaders, isAligned), length) {
			return errMatch
		}
		at += length
	}
	if d.overran() {
		return errShort
	}
	return nil
}

// distance is zero, which no match accepts, if its codeword is invalid.
func (d *lzxDecoder) distance(slot int, isAligned bool) int {
	if slot < repeatedOffsets {
		d.recent[0], d.recent[slot] = d.recent[slot], d.recent[0]
		return d.recent[0]
	}
	footerBits := slot/2 - 1
	position := (2 + slot%2) << footerBits
	if isAligned && footerBits >= alignedBits {
		position += d.take(footerBits-alignedBits) << alignedBits
		low := d.aligned.decode(&d.bitReader)
		if low < 0 {
			return 0
		}
		position += low
	} else {
		position += d.take(footerBits)
	}
	d.recent = [...]int{position - (repeatedOffsets - 1), d.recent[0], d.recent[1]}
	return d.recent[0]
}

// restoreCalls makes the operands of x86 CALL instructions relative again.
func restoreCalls(data []byte) {
	const opcode, instructionSize, untouchedTail = 0xE8, 5, 10
	end := len(data) - untouchedTail
	for at := 0; at < end; at += instructionSize {
		skipped := bytes.IndexByte(data[at:end], opcode)
		if skipped < 0 {
			return
		}
		at += skipped
		switch target := int(int32(le.Uint32(data[at+1:]))); {
		case target >= 0 && target < translationLimit:
			le.PutUint32(data[at+1:], uint32(target-at))
		case target < 0 && target >= -at:
			le.PutUint32(data[at+1:], uint32(target+translationLimit))
		}
	}
}
