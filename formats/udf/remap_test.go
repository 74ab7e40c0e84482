package udf_test

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/disctest"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// No tool here puts files into a metadata or virtual partition, or spares a packet. So these rebuild a disc of
// genisoimage's as the specification says, and erase the blocks that they move.

const sector = 2048

var le = binary.LittleEndian

var remappings = map[string]func(*master){
	"metadata":           func(m *master) { m.toMetadata(m.blocks) },
	"metadata in pieces": func(m *master) { m.toMetadata(4) },
	"sparable":           (*master).toSparable,
	"virtual":            (*master).toVirtual,
}

func remapped(t testing.TB, remap func(*master)) string {
	m := load(t, bridge(t, smallTree()))
	remap(m)
	path := testimage.Blank(t, 0)
	testimage.Patch(t, path, 0, m.image)
	return path
}

// master is an image, with its main descriptors and the place of its partition.
type master struct {
	image              []byte
	logical, partition []byte
	start, blocks      uint32
}

func load(t testing.TB, path string) *master {
	// The room keeps the descriptors' slices valid as the image grows.
	m := &master{image: slices.Grow(disctest.Bytes(t, path), 1<<20)}
	for at := le.Uint32(m.block(256)[20:]); m.logical == nil || m.partition == nil; at++ {
		switch block := m.block(at); le.Uint16(block) {
		case 5:
			m.partition = block
		case 6:
			m.logical = block
		}
	}
	m.start, m.blocks = le.Uint32(m.partition[188:]), le.Uint32(m.partition[192:])
	return m
}

func (m *master) block(number uint32) []byte { return m.image[number*sector:][:sector] }

func (m *master) end() uint32 { return uint32(len(m.image) / sector) }

func (m *master) add() []byte {
	m.image = append(m.image, make([]byte, sector)...)
	return m.block(m.end() - 1)
}

// move takes some of the partition's blocks to the image's end, and returns their new place in the partition.
func (m *master) move(first, count uint32) uint32 {
	for i := range count {
		copy(m.add(), m.block(m.start+first+i))
		clear(m.block(m.start + first + i))
	}
	return m.end() - count - m.start
}

func put(b []byte, at int, values ...uint32) {
	for i, value := range values {
		le.PutUint32(b[at+4*i:], value)
	}
}

func seal(b []byte, id uint16, block uint32, length int) {
	put(b, 0, 2<<16|uint32(id), 0, uint32(length-16)<<16, block)
	reseal(b)
}

func reseal(b []byte) {
	var crc uint16
	for _, c := range b[16:][:le.Uint16(b[10:])] {
		crc ^= uint16(c) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*0x1021
		}
	}
	le.PutUint16(b[8:], crc)
	b[4] = 0
	for _, c := range slices.Clone(b[:16]) {
		b[4] += c
	}
}

// addFile returns the entry's block in the partition.
func (m *master) addFile(fileType byte, form, size uint32, tail []byte) uint32 {
	entry, block := m.add(), m.end()-1-m.start
	put(entry, 20, 4, uint32(fileType)<<24|1, 0, form<<16)
	put(entry, 56, size)
	put(entry, 172, uint32(len(tail)))
	seal(entry, 261, block, 176+copy(entry[176:], tail))
	return block
}

// setMaps makes a new map the first, to which all the disc's addresses refer.
func (m *master) setMaps(name string, revision uint16, keepsPhysical bool, fields ...uint32) {
	table := make([]byte, 64)
	copy(table, "\x02\x40\x00\x00\x00"+name)
	le.PutUint16(table[28:], revision)
	put(table, 36, append([]uint32{1}, fields...)...)
	count := uint32(1)
	if keepsPhysical {
		table, count = append(table, m.logical[440:446]...), 2
		put(m.partition, 192, m.end()-m.start)
		reseal(m.partition)
	}
	put(m.logical, 264, uint32(len(table)), count)
	seal(m.logical, 6, le.Uint32(m.logical[12:]), 440+copy(m.logical[440:], table))
}

// toMetadata returns the sector of the metadata file's entry. The file's first extent has split blocks.
func (m *master) toMetadata(split uint32) uint32 {
	extents := make([]byte, 8)
	if split < m.blocks {
		extents = le.AppendUint32(le.AppendUint32(extents, (m.blocks-split)*sector), m.move(split, m.blocks-split))
	}
	put(extents, 0, split*sector, m.move(0, split))
	mirror, file := m.addFile(251, 0, m.blocks*sector, extents), m.addFile(250, 0, m.blocks*sector, extents)
	m.setMaps("*UDF Metadata Partition", 0x250, true, file, mirror, 1<<32-1, 32, 1)
	anchor := m.add()
	copy(anchor, m.block(256))
	seal(anchor, 2, m.end()-1, 512)
	return m.start + file
}

func (m *master) toVirtual() {
	const header = 152
	table := make([]byte, header+4*m.blocks)
	put(table, 0, header)
	for block := range m.blocks {
		put(table, header+4*int(block), m.move(block, 1))
	}
	m.addFile(248, 3, uint32(len(table)), table)
	m.setMaps("*UDF Virtual Partition", 0x200, true)
}

func (m *master) toSparable() {
	const packet = 4
	first, second := m.start+m.move(0, packet), m.start+m.move(3*packet, packet)
	table := m.add()
	copy(table[17:], "*UDF Sparing Table")
	put(table, 48, 3, 0, 0, first, 3*packet, second, 1<<32-1, 0)
	seal(table, 0, m.end()-1, 80)
	m.setMaps("*UDF Sparable Partition", 0x150, false, 1<<16|packet, 80, m.end()-1)
}
