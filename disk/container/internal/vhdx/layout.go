package vhdx

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// The layout follows [MS-VHDX], whose sections the comments give. Numbers are little-endian.

const (
	mib = 1 << 20

	headerSize      = 4 << 10
	regionTableSize = 64 << 10
	maxTableEntries = 2047
	minBlockSize    = mib
	maxBlockSize    = 256 * mib
	// chunkSectors is how many sectors one sector bitmap block describes.
	chunkSectors = 1 << 23
)

var (
	headerOffsets      = [...]int64{64 << 10, 128 << 10}
	regionTableOffsets = [...]int64{192 << 10, 256 << 10}
)

// header is in 2.2.2.
type header struct {
	_                                     [8]byte
	SequenceNumber                        uint64
	FileWriteGUID, DataWriteGUID, LogGUID driver.GUID
	LogVersion, Version                   uint16
	LogLength                             uint32
	LogOffset                             int64
}

// regionTable is in 2.2.3.
type regionTable struct {
	_             [8]byte
	EntryCount, _ uint32
}

type regionEntry struct {
	GUID             driver.GUID
	FileOffset       int64
	Length, Required uint32
}

const (
	regionBAT      = "2dc27766-f623-4200-9d64-115e9bfd4a08"
	regionMetadata = "8b7ca206-4790-4b9a-b8fe-575f050f886e"
)

// metadataTable is in 2.6.1.
type metadataTable struct {
	Signature     [8]byte
	_, EntryCount uint16
	_             [20]byte
}

type metadataEntry struct {
	ItemID         driver.GUID
	Offset, Length uint32
	Flags          itemFlags
	_              uint32
}

type itemFlags uint32

const (
	itemIsUser     itemFlags = 1
	itemIsRequired itemFlags = 4
)

const (
	itemFileParameters     = "caa16737-fa36-4d43-b3b6-33f0aa44e76b"
	itemVirtualDiskSize    = "2fa54224-cd1b-4876-b211-5dbed83bf4b8"
	itemVirtualDiskID      = "beca12ab-b2e6-4523-93ef-c309e000c746"
	itemLogicalSectorSize  = "8141bf1d-a96f-4709-ba47-f233a8faab5f"
	itemPhysicalSectorSize = "cda348c7-445d-4471-9cc9-e9885251c556"
	itemParentLocator      = "a8d35f2d-b30b-454d-abf7-d3d84834ab0c"

	locatorTypeVHDX = "b04aefb7-d19e-4a81-b789-25b8e9445913"
)

type fileParameters struct{ BlockSize, Flags uint32 }

func (p fileParameters) hasParent() bool { return p.Flags&2 != 0 }

// locatorHeader is in 2.6.2.6. Its entries' offsets count from its start.
type locatorHeader struct {
	LocatorType      driver.GUID
	_, KeyValueCount uint16
}

type locatorEntry struct {
	KeyOffset, ValueOffset uint32
	KeyLength, ValueLength uint16
}

// batEntry is in 2.5.1.
type batEntry uint64

type blockState uint8

const (
	notPresent blockState = 0
	// reserved is the one value that never had a meaning. Those from 1 to 5 are undefined, zero and unmapped.
	reserved         blockState = 4
	fullyPresent     blockState = 6
	partiallyPresent blockState = 7
)

func (e batEntry) state() blockState { return blockState(e & 7) }

func (e batEntry) offset() int64 { return int64(e &^ (mib - 1)) }

const logSectorSize = 4 << 10

// logHeader is in 2.3.1.1.
type logHeader struct {
	Signature                         [4]byte
	_, EntryLength, Tail              uint32
	SequenceNumber                    uint64
	DescriptorCount, _                uint32
	LogGUID                           driver.GUID
	FlushedFileOffset, LastFileOffset int64
}

// logDescriptor is a zero descriptor or a data descriptor.
type logDescriptor struct {
	Signature     [4]byte
	TrailingBytes [4]byte
	// LeadingBytes is a zero descriptor's ZeroLength.
	LeadingBytes   [8]byte
	FileOffset     int64
	SequenceNumber uint64
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// isSealed checks a structure that starts with its signature and its checksum.
func isSealed(raw []byte, signature string) bool {
	if string(raw[:4]) != signature {
		return false
	}
	sum := crc32.Checksum([]byte(signature+"\x00\x00\x00\x00"), castagnoli)
	return crc32.Update(sum, castagnoli, raw[8:]) == binary.LittleEndian.Uint32(raw[4:])
}
