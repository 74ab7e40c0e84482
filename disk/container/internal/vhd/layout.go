package vhd

// The layout follows Microsoft's "Virtual Hard Disk Image Format Specification". Numbers are big-endian.

// FooterSize is what follows the disk's bytes in a fixed VHD.
const FooterSize = 512

const (
	cookie        = "conectix"
	dynamicCookie = "cxsparse"
	diskTypeAt    = 60
	headerSize    = 1024
	sectorSize    = 512
	// unusedBlock is the table's entry for a block that is not in the file.
	unusedBlock = 0xFFFF_FFFF
)

type diskType uint32

const (
	typeFixed diskType = 2 + iota
	typeDynamic
	typeDifferencing
)

type uniqueID [16]byte

type footer struct {
	Cookie                    [8]byte
	Features, FormatVersion   uint32
	DataOffset                int64
	TimeStamp                 uint32
	CreatorApplication        [4]byte
	CreatorVersion, CreatorOS uint32
	OriginalSize, CurrentSize uint64
	DiskGeometry              geometry
	DiskType                  diskType
	Checksum                  checksum
	UniqueID                  uniqueID
}

type geometry struct {
	Cylinders              uint16
	Heads, SectorsPerTrack uint8
}

var maxGeometry = geometry{65535, 16, 255}

func (g geometry) cylinderSize() int64 { return int64(g.Heads) * int64(g.SectorsPerTrack) * sectorSize }

type dynamicHeader struct {
	Cookie                                    [8]byte
	DataOffset, TableOffset                   int64
	HeaderVersion, MaxTableEntries, BlockSize uint32
	Checksum                                  checksum
	ParentUniqueID                            uniqueID
	ParentTimeStamp, _                        uint32
	ParentUnicodeName                         [512]byte
	ParentLocators                            [8]parentLocator
}

type parentLocator struct {
	PlatformCode                             [4]byte
	PlatformDataSpace, PlatformDataLength, _ uint32
	PlatformDataOffset                       int64
}

// checksum is the complement of the sum of a structure's other bytes.
type checksum uint32

func (c checksum) covers(raw []byte) bool {
	var sum checksum
	for _, b := range raw {
		sum += checksum(b)
	}
	return c == ^(sum - c>>24 - c>>16&0xFF - c>>8&0xFF - c&0xFF)
}
