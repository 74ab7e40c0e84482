package lzfse

const lzvnEnd = 0x06

// DecodeLZVN fills into with exactly the bare LZVN stream in packed.
func DecodeLZVN(into, packed []byte) error {
	out := output(into[:0:len(into)])
	if err := out.lzvn(packed); err != nil {
		return err
	}
	if len(out) != len(into) {
		return errSize
	}
	return nil
}

// lzvn runs instructions, each of which is some literals and then a match. In the patterns, L is the count of
// literals, M the match's length and D its distance, which otherwise stays as it was.
func (o *output) lzvn(packed []byte) error {
	distance := 0
	for len(packed) > 0 && packed[0] != lzvnEnd {
		var operands [2]byte
		copy(operands[:], packed[1:])
		op, next, word := int(packed[0]), int(operands[0]), int(le.Uint16(operands[:]))
		width, literals, length := 1, op>>6, op>>3&7+3
		switch {
		case op == 0xF0: // 11110000 MMMMMMMM
			width, literals, length = 2, 0, next+16
		case op > 0xF0: // 1111MMMM
			literals, length = 0, op&15
		case op == 0xE0: // 11100000 LLLLLLLL
			width, literals, length = 2, next+16, 0
		case op > 0xE0: // 1110LLLL
			literals, length = op&15, 0
		case op>>5 == 0b101: // 101LLMMM DDDDDDMM DDDDDDDD
			width, literals, length, distance = 3, op>>3&3, (op&7<<2|word&3)+3, word>>2
		case op == 0x0E, op == 0x16: // no operation
			length = 0
		case op>>4 == 0x7, op>>4 == 0xD, op < 0x40 && op&7 == 6:
			return errInvalid
		case op&7 == 7: // LLMMM111 DDDDDDDD DDDDDDDD
			width, distance = 3, word
		case op&7 != 6: // LLMMMDDD DDDDDDDD, while LLMMM110 has no distance
			width, distance = 2, op&7<<8|next
		}
		if width+literals > len(packed) {
			return errCutShort
		}
		if err := o.literals(packed[width : width+literals]); err != nil {
			return err
		}
		if err := o.match(distance, length); err != nil {
			return err
		}
		packed = packed[width+literals:]
	}
	return nil
}
