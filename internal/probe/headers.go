package probe

import (
	"io"
	"math"
	"math/bits"
	"slices"
)

// Offsets in the headers of the formats that have engines.
const (
	fatSectorSize  = 11
	fatClusterSize = 13
	fatSectors16   = 19
	fatHidden      = 28
	fatSectors32   = 32

	exfatName        = 3
	exfatHidden      = 64
	exfatSectors     = 72
	exfatSectorShift = 108

	extBlocks     = kiB + 4
	extBlockShift = kiB + 24
	extMagicAt    = kiB + 56
	extGroup      = kiB + 90

	// HeaderSize is how much [StatedSize] looks at.
	HeaderSize = 1536
)

var extMagic = at("\x53\xef", extMagicAt)

// StatedSize returns the length that a FAT, exFAT or ext volume gives for itself, if a header starts as one
// does. An ext backup is no start. The length of a huge ext volume is its low 32 bits of blocks.
func StatedSize(header []byte) (size int64, ok bool) {
	const maxFATSector, maxSectorShift, maxBlockShift = 32 * kiB, 12, 6
	if len(header) < HeaderSize {
		return 0, false
	}
	switch sector := le.Uint16(header[fatSectorSize:]); {
	case hasAt(header, exfatName, "EXFAT   "):
		return int64(min(le.Uint64(header[exfatSectors:]), math.MaxInt64>>maxSectorShift)) << min(header[exfatSectorShift], maxSectorShift), true
	case sector >= sectorSize && sector <= maxFATSector && bits.OnesCount16(sector) == 1 && bits.OnesCount8(header[fatClusterSize]) == 1:
		count := uint32(le.Uint16(header[fatSectors16:]))
		if count == 0 {
			count = le.Uint32(header[fatSectors32:])
		}
		return int64(count) * int64(sector), count != 0
	case hasAt(header, extMagicAt, "\x53\xef") && le.Uint16(header[extGroup:]) == 0 && le.Uint32(header[extBlockShift:]) <= maxBlockShift:
		return int64(le.Uint32(header[extBlocks:])) * kiB << le.Uint32(header[extBlockShift:]), true
	}
	return 0, false
}

// ListsOthers is [Partitioned] for the FAT or exFAT boot sector at the start of size bytes. A volume that
// was copied out of a partition still gives that place as its own, so an entry must also have its size.
func ListsOthers(r io.ReaderAt, size int64) bool {
	header, hiddenAt := read(r, 0, HeaderSize), fatHidden
	stated, ok := StatedSize(header)
	if !ok {
		return false
	}
	if hasAt(header, exfatName, "EXFAT   ") {
		hiddenAt = exfatHidden
	}
	var self uint32
	for e := range slices.Chunk(header[mbrTable:signatureWord], mbrEntrySize) {
		start, length := le.Uint32(e[mbrStart:]), int64(le.Uint32(e[mbrSectors:]))*sectorSize
		if start == le.Uint32(header[hiddenAt:]) && length >= stated && length/2 < stated {
			self = start
		}
	}
	return Partitioned(header, self, size)
}

// MayStartDisk reports whether some bytes start as a volume with an engine does, or as a partition table.
func MayStartDisk(header []byte) bool {
	const atariEntry = 454
	if len(header) < HeaderSize {
		return false
	}
	_, isVolume := StatedSize(header)
	return isVolume || le.Uint16(header[signatureWord:]) == signature || hasAt(header, 0, "ER") && header[3] == 0 ||
		header[atariEntry]&1 != 0 && startsWith("GEM", "BGM", "LNX", "RAW")(header[atariEntry+1:])
}
