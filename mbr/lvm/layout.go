package lvm

import (
	"encoding/binary"
	"hash/crc32"
)

// The structures are those of lib/label/label.h and lib/format_text/layout.h in LVM2.

var le = binary.LittleEndian

const (
	sectorSize = 512
	// labelSectors is how many of the first sectors may hold the label.
	labelSectors = 4

	labelID     = "LABELONE"
	labelType   = "LVM2 001"
	areaMagic   = " LVM2 x[5A%r0N*>"
	areaVersion = 1
	uuidLength  = 32

	// labelSummedFrom and areaSummedFrom are the first bytes after each header's checksum.
	labelSummedFrom = 20
	areaSummedFrom  = 4
)

type labelHeader struct {
	ID     [8]byte
	Sector uint64
	CRC    uint32
	// Offset is that of the pvHeader, within the sector.
	Offset uint32
	Type   [8]byte
}

// pvHeader is followed by the lists of data areas and metadata areas, and then by a pvHeaderExtension.
type pvHeader struct {
	UUID       [uuidLength]byte
	DeviceSize uint64
}

// pvHeaderExtension is followed by the list of boot loaders' areas, unless its version is zero.
type pvHeaderExtension struct {
	Version, Flags uint32
}

// diskLocation is in bytes. One with no offset ends a list.
type diskLocation struct {
	Offset, Size uint64
}

// areaHeader is the first sector of a metadata area. The rest is a ring of texts.
type areaHeader struct {
	Checksum    uint32
	Magic       [16]byte
	Version     uint32
	Start, Size uint64
	// Committed is followed by the place of a change that is being prepared, which does not count yet.
	Committed rawLocation
}

type rawLocation struct {
	// Offset counts from the area's start. It is zero while the physical volume is in no group.
	Offset, Size uint64
	Checksum     uint32
	Flags        locationFlags
}

type locationFlags uint32

// locationIgnored marks an area that is no longer kept up to date.
const locationIgnored locationFlags = 1

// checksum is CRC-32 with a seed of LVM's own, and no inversions.
func checksum(data []byte) uint32 {
	const seed uint32 = 0xf597a6cf
	return ^crc32.Update(^seed, crc32.IEEETable, data)
}
