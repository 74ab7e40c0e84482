package jbd2

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
)

const checksumStart = uint32(crc.Start32)

// crc32c continues a checksum of version 2 or 3.
func crc32c(sum uint32, parts ...[]byte) uint32 {
	for _, part := range parts {
		sum = uint32(crc.Sum32(sum).Bytes(part))
	}
	return sum
}

// checksumAround covers a block, with zeros in place of the field that holds the result.
func checksumAround(seed uint32, block []byte, field be32) uint32 {
	return crc32c(seed, block[:field], make([]byte, wordSize), block[field+wordSize:])
}

func (j *Journal) copyChecksum(sequence uint32, block []byte) uint32 {
	sum := crc32c(j.seed, binary.BigEndian.AppendUint32(nil, sequence), block)
	if !j.has(incompatChecksumV3) {
		return uint32(uint16(sum))
	}
	return sum
}

var bigEndianTable = func() (table [256]uint32) {
	const polynomial = 0x04C11DB7
	for i := range table {
		sum := uint32(i) << 24
		for range 8 {
			sum = sum<<1 ^ sum>>31*polynomial
		}
		table[i] = sum
	}
	return table
}()

// crc32BigEndian continues a checksum of version 1. The standard library has only the reflected form.
func crc32BigEndian(sum uint32, data []byte) uint32 {
	for _, b := range data {
		sum = sum<<8 ^ bigEndianTable[byte(sum>>24)^b]
	}
	return sum
}
