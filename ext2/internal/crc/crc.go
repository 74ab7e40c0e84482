// Package crc has the running checksums of ext4's metadata and of its journal.
package crc

import "hash/crc32"

// Sum32 is a running CRC-32C as ext4 keeps it, without the customary inversions.
type Sum32 uint32

// Start32 is the sum of nothing.
const Start32 = ^Sum32(0)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Bytes adds data.
func (c Sum32) Bytes(data []byte) Sum32 {
	return Sum32(^crc32.Update(^uint32(c), castagnoli, data))
}

// Uint16 adds a little-endian number. A buffer for it would escape to the heap in crc32.Update.
func (c Sum32) Uint16(value uint16) Sum32 {
	c ^= Sum32(value)
	c = Sum32(castagnoli[byte(c)]) ^ c>>8
	return Sum32(castagnoli[byte(c)]) ^ c>>8
}

// Uint32 adds a little-endian number.
func (c Sum32) Uint32(value uint32) Sum32 { return c.Uint16(uint16(value)).Uint16(uint16(value >> 16)) }

// Uint64 adds a little-endian number.
func (c Sum32) Uint64(n uint64) Sum32 { return c.Uint32(uint32(n)).Uint32(uint32(n >> 32)) }

// Sum16 is the checksum of group descriptors under uninit_bg.
type Sum16 uint16

// Start16 is the sum of nothing.
const Start16 = ^Sum16(0)

var table16 = func() (table [256]Sum16) {
	const reflectedPolynomial = 0xA001
	for i := range table {
		c := Sum16(i)
		for range 8 {
			c = c>>1 ^ c&1*reflectedPolynomial
		}
		table[i] = c
	}
	return table
}()

// Bytes adds data.
func (c Sum16) Bytes(data []byte) Sum16 {
	for _, b := range data {
		c = table16[byte(c)^b] ^ c>>8
	}
	return c
}

// Uint32 adds a little-endian number.
func (c Sum16) Uint32(value uint32) Sum16 {
	return c.Bytes([]byte{byte(value), byte(value >> 8), byte(value >> 16), byte(value >> 24)})
}
