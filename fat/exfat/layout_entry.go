package exfat

import (
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
)

const (
	entrySize = tree.EntrySize
	// slotBits allows a directory 256 MiB.
	slotBits = 23
	// maxSetSlots is a primary entry with the most secondary ones.
	maxSetSlots = 256
)

// entryType is the first byte of every entry (section 6.2.1).
type entryType uint8

// The bits above the type's code.
const (
	benign    entryType = 0x20
	secondary entryType = 0x40
	inUse     entryType = 0x80
)

const (
	endOfDirectory   entryType = 0x00
	allocationBitmap entryType = 0x81
	upcaseTable      entryType = 0x82
	volumeLabel      entryType = 0x83
	file             entryType = 0x85
	streamExtension  entryType = 0xC0
	fileName         entryType = 0xC1
)

// Offsets in any entry that has clusters.
const (
	primaryFlagsAt   = 4
	secondaryFlagsAt = 1
	firstClusterAt   = 20
	dataLengthAt     = 24
)

// generalFlags is GeneralPrimaryFlags or GeneralSecondaryFlags.
type generalFlags uint8

const (
	allocationPossible generalFlags = 1 << iota
	noFatChain
)

// Offsets in the root's special entries.
const (
	bitmapFlagsAt    = 1
	tableChecksumAt  = 4
	characterCountAt = 1
	volumeLabelAt    = 2

	maxLabelLength = 11
)

// Offsets in a File entry (section 7.4).
const (
	secondaryCountAt = 1
	setChecksumAt    = 2
	fileAttributesAt = 4
)

// stampField is where a File entry keeps the parts of one time. The access time has no hundredths.
type stampField struct{ timestamp, hundredths, utcOffset int }

var (
	createTime       = stampField{8, 20, 22}
	lastModifiedTime = stampField{12, 21, 23}
	lastAccessedTime = stampField{16, 0, 24}
)

func (f stampField) get(e []byte) dostime.Stamp {
	s := dostime.Stamp{Clock: le.Uint16(e[f.timestamp:]), Date: le.Uint16(e[f.timestamp+2:]), Zone: dostime.Zone(e[f.utcOffset])}
	if f.hundredths != 0 {
		s.Hundredths = e[f.hundredths]
	}
	return s
}

func (f stampField) put(e []byte, s dostime.Stamp) {
	le.PutUint16(e[f.timestamp:], s.Clock)
	le.PutUint16(e[f.timestamp+2:], s.Date)
	if e[f.utcOffset] = byte(s.Zone); f.hundredths != 0 {
		e[f.hundredths] = s.Hundredths
	}
}

// Offsets in a Stream Extension entry (section 7.6) and a File Name entry (7.7).
const (
	nameLengthAt      = 3
	nameHashAt        = 4
	validDataLengthAt = 8

	fileNameAt    = 2
	unitsPerEntry = 15
)

// set is a File entry, its Stream Extension, its File Name entries and any others.
type set []byte

const namesAt = 2 * entrySize

func (s set) stream() []byte { return s[entrySize:namesAt] }

// namesEnd is where the File Name entries of a name should end.
func namesEnd(units int) int { return namesAt + (units+unitsPerEntry-1)/unitsPerEntry*entrySize }

// unitAt is where a set keeps one code unit of the name.
func unitAt(index int) int {
	return namesAt + index/unitsPerEntry*entrySize + fileNameAt + index%unitsPerEntry*2
}

func (s set) checksum() uint16 {
	return checksum16(checksum16(0, s[:setChecksumAt]...), s[setChecksumAt+2:]...)
}
