package mbr

import (
	"encoding/binary"
	"fmt"
)

// The structures are little-endian and unpadded. Sections are those of UEFI 2.10.

// lba is a logical block address: a sector's number.
type lba uint64

// bootRecord is the first 512 bytes of the disk, and of each link of an extended chain (5.2.1).
type bootRecord struct {
	BootCode  [446]byte
	Entries   [4]mbrEntry
	Signature uint16
}

const (
	bootSignature = 0xAA55
	bootable      = 0x80
)

type mbrEntry struct {
	BootIndicator uint8
	StartingCHS   [3]byte
	OSType        osType
	EndingCHS     [3]byte
	StartingLBA   uint32
	SizeInLBA     uint32
}

type osType uint8

const (
	typeEmpty         osType = 0x00
	typeExtendedCHS   osType = 0x05
	typeExtendedLBA   osType = 0x0F
	typeExtendedLinux osType = 0x85
	typeProtective    osType = 0xEE
)

func (t osType) String() string { return fmt.Sprintf("0x%02x", uint8(t)) }

// volumeBootSector is the start that FAT, exFAT and NTFS boot sectors have in common.
type volumeBootSector struct {
	Jump              [3]byte
	OEMName           [8]byte
	BytesPerSector    uint16
	SectorsPerCluster uint8
}

// gptHeader is in sector 1, and again in the disk's last sector (5.3.2).
type gptHeader struct {
	Signature                [8]byte
	Revision                 uint32
	HeaderSize               uint32
	HeaderCRC32              uint32
	_                        uint32
	MyLBA                    lba
	AlternateLBA             lba
	FirstUsableLBA           lba
	LastUsableLBA            lba
	DiskGUID                 guid
	PartitionEntryLBA        lba
	NumberOfPartitionEntries uint32
	SizeOfPartitionEntry     uint32
	PartitionEntryArrayCRC32 uint32
}

const (
	gptSignature        = "EFI PART"
	primaryLBA      lba = 1
	gptHeaderSize       = 92
	headerCRCOffset     = 16
	gptEntrySize        = 128
)

// gptEntry is one element of the partition entry array (5.3.3).
type gptEntry struct {
	PartitionTypeGUID   guid
	UniquePartitionGUID guid
	StartingLBA         lba
	EndingLBA           lba // inclusive
	Attributes          uint64
	PartitionName       [36]uint16
}

// guid has its first three fields little-endian, and the rest in the order printed (appendix A).
type guid [16]byte

func (g guid) String() string {
	le := binary.LittleEndian
	return fmt.Sprintf("%08X-%04X-%04X-%X-%X", le.Uint32(g[:]), le.Uint16(g[4:]), le.Uint16(g[6:]), g[8:10], g[10:])
}
