package ext2

import "hash/crc32"

// crc32c is a running checksum as ext4 keeps it, without the customary inversions.
type crc32c uint32

const crc32cStart = ^crc32c(0)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (c crc32c) bytes(data []byte) crc32c {
	return crc32c(^crc32.Update(^uint32(c), castagnoli, data))
}

// half adds a little-endian number. A buffer for it would escape to the heap in crc32.Update.
func (c crc32c) half(value uint16) crc32c {
	c ^= crc32c(value)
	c = crc32c(castagnoli[byte(c)]) ^ c>>8
	return crc32c(castagnoli[byte(c)]) ^ c>>8
}

func (c crc32c) word(value uint32) crc32c { return c.half(uint16(value)).half(uint16(value >> 16)) }

func (c crc32c) number(n blockNumber) crc32c { return c.word(uint32(n)).word(uint32(n >> 32)) }

// crc16 is the checksum of group descriptors under uninit_bg.
type crc16 uint16

const crc16Start = ^crc16(0)

var crc16Table = func() (table [256]crc16) {
	const reflectedPolynomial = 0xA001
	for i := range table {
		c := crc16(i)
		for range 8 {
			c = c>>1 ^ c&1*reflectedPolynomial
		}
		table[i] = c
	}
	return table
}()

func (c crc16) bytes(data []byte) crc16 {
	for _, b := range data {
		c = crc16Table[byte(c)^b] ^ c>>8
	}
	return c
}

func (c crc16) word(value uint32) crc16 {
	return c.bytes([]byte{byte(value), byte(value >> 8), byte(value >> 16), byte(value >> 24)})
}
