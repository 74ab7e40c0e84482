package simg

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// verify reads all that precedes the last checksum chunk. Most images have none.
//
// libsparse reads a checksum as that of the disk so far. But it writes one that leaves out the chunks that
// do not matter, and all but one block of each fill. Either is accepted.
func (m *image) verify() error {
	chunks := m.chunks
	for len(chunks) > 0 && chunks[len(chunks)-1].kind != chunkCRC32 {
		chunks = chunks[:len(chunks)-1]
	}
	if len(chunks) == 0 {
		return nil
	}
	var ofDisk, asWritten uint32
	buffer := make([]byte, 256<<10)
	for i, c := range chunks {
		switch length := c.end - m.start(i); c.kind {
		case chunkRaw:
			for done := int64(0); done < length; done += int64(len(buffer)) {
				piece := buffer[:min(length-done, int64(len(buffer)))]
				if err := m.file.ReadFull(piece, c.offset+done); err != nil {
					return err
				}
				ofDisk, asWritten = crc32.Update(ofDisk, crc32.IEEETable, piece), crc32.Update(asWritten, crc32.IEEETable, piece)
			}
		case chunkFill:
			ofDisk, asWritten = updateRepeated(ofDisk, c.value, length), updateRepeated(asWritten, c.value, m.blockSize)
		case chunkDontCare:
			ofDisk = updateRepeated(ofDisk, c.value, length)
		case chunkCRC32:
			if stored := binary.LittleEndian.Uint32(c.value[:]); stored != ofDisk && stored != asWritten {
				return driver.Damaged("the checksum of its first %d bytes is wrong", c.end)
			}
		}
	}
	return nil
}

// updateRepeated adds length bytes of a pattern to a CRC in logarithmic time, since a chunk may fill terabytes.
// The CRC of a then b is that of a times x to the bits of b, plus that of b.
func updateRepeated(sum uint32, pattern [4]byte, length int64) uint32 {
	// x to the 32nd is the polynomial's own lower terms.
	piece, shift := crc32.ChecksumIEEE(pattern[:]), uint32(crc32.IEEE)
	for count := length / int64(len(pattern)); count > 0; count >>= 1 {
		if count&1 != 0 {
			sum = multiply(sum, shift) ^ piece
		}
		piece, shift = multiply(piece, shift)^piece, multiply(shift, shift)
	}
	return sum
}

// multiply works modulo the CRC's polynomial, with the lowest power in the highest bit.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.IEEE&-(b&1)
	}
	return product
}
