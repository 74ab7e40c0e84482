package exfat

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

var le = binary.LittleEndian

// bootSector is the start of a boot region (section 3.1).
type bootSector struct {
	JumpBoot                    [3]byte
	FileSystemName              [8]byte
	MustBeZero                  [53]byte
	PartitionOffset             uint64
	VolumeLength                uint64
	FatOffset                   uint32
	FatLength                   uint32
	ClusterHeapOffset           uint32
	ClusterCount                uint32
	FirstClusterOfRootDirectory heap.Cluster
	VolumeSerialNumber          uint32
	MinorRevision               uint8
	MajorRevision               uint8
	VolumeFlags                 volumeFlags
	BytesPerSectorShift         uint8
	SectorsPerClusterShift      uint8
	NumberOfFats                uint8
	DriveSelect                 uint8
	PercentInUse                uint8
}

const fileSystemName = "EXFAT   "

// The fields that change in use, and that the checksum leaves out.
const (
	volumeFlagsAt  = 106
	percentInUseAt = 112
)

const (
	// A boot region ends with a sector full of its checksum. The backup region follows.
	checksumSector = 11
	regionSectors  = 12

	minSectorShift  = 9
	maxSectorShift  = 12
	maxClusterShift = 25
)

// volumeFlags is section 3.1.13.
type volumeFlags uint16

const (
	activeFat volumeFlags = 1 << iota
	volumeDirty
	mediaFailure
	clearToZero
)

// checksum32 continues the sum of the boot region (section 3.4) or the up-case table (7.2.2).
func checksum32(sum uint32, data []byte) uint32 {
	for _, b := range data {
		sum = bits.RotateLeft32(sum, -1) + uint32(b)
	}
	return sum
}

// checksum16 continues the sum of an entry set (section 6.3.3) or a name (7.6.4).
func checksum16(sum uint16, data ...byte) uint16 {
	for _, b := range data {
		sum = bits.RotateLeft16(sum, -1) + uint16(b)
	}
	return sum
}

func bootChecksum(sectors []byte) uint32 {
	sum := checksum32(0, sectors[:volumeFlagsAt])
	sum = checksum32(sum, sectors[volumeFlagsAt+2:percentInUseAt])
	return checksum32(sum, sectors[percentInUseAt+1:])
}
