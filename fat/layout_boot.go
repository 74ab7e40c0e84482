package fat

import "encoding/binary"

var le = binary.LittleEndian

// bootSector is the start of sector 0, whatever the size of a sector.
type bootSector [minSectorSize]byte

const (
	minSectorSize = 512
	maxSectorSize = 4096
)

// Offsets in the BIOS parameter block.
const (
	bpbBytsPerSec = 11
	bpbSecPerClus = 13
	bpbRsvdSecCnt = 14
	bpbNumFATs    = 16
	bpbRootEntCnt = 17
	bpbTotSec16   = 19
	bpbMedia      = 21
	bpbFATSz16    = 22
	bpbHiddSec    = 28
	bpbTotSec32   = 32

	// FAT32 only.
	bpbFATSz32  = 36
	bpbExtFlags = 40
	bpbFSVer    = 42
	bpbRootClus = 44
)

// Where the extended boot record starts, and the offsets within it.
const (
	extendedRecord16 = 36
	extendedRecord32 = 64

	bsReserved1 = 1
	bsBootSig   = 2
	bsVolID     = 3
	bsVolLab    = 7
)

// Values of BS_BootSig.
const (
	bootSigSerialOnly = 0x28
	bootSigFull       = 0x29
)

// The part of a master boot record that a boot sector fills with code.
const (
	mbrTable     = 446
	mbrEntries   = 4
	mbrEntrySize = 16
	mbrStatus    = 0
	mbrType      = 4
	mbrStart     = 8
	mbrSectors   = 12
	mbrActive    = 0x80

	signatureWord = 510
	signature     = 0xAA55
)

// media is BPB_Media, which is also the first byte of each FAT.
type media uint8

func (m media) valid() bool { return m == 0xF0 || m >= 0xF8 }

// extFlags is BPB_ExtFlags.
type extFlags uint16

const (
	activeFATMask extFlags = 0x0F
	noMirroring   extFlags = 0x80
)

// mountState is BS_Reserved1, where Linux and Windows NT note that the volume is in use.
type mountState uint8

const stateDirty mountState = 0x01

// parameters is what the boot sector says. Nothing in it has been checked.
type parameters struct {
	bytesPerSector    int64
	sectorsPerCluster int64
	reservedSectors   int64
	fatCount          int64
	fatSectors        int64
	rootEntries       int64
	totalSectors      int64
	hiddenSectors     uint32
	media             media

	// isFAT32 follows from a zero BPB_FATSz16, however few the clusters.
	isFAT32     bool
	flags       extFlags
	version     uint16
	rootCluster cluster

	// These are zero without an extended boot record.
	state  mountState
	serial uint32
	label  shortName
}

func (b *bootSector) parameters() parameters {
	p := parameters{
		bytesPerSector:    int64(le.Uint16(b[bpbBytsPerSec:])),
		sectorsPerCluster: int64(b[bpbSecPerClus]),
		reservedSectors:   int64(le.Uint16(b[bpbRsvdSecCnt:])),
		fatCount:          int64(b[bpbNumFATs]),
		fatSectors:        int64(le.Uint16(b[bpbFATSz16:])),
		rootEntries:       int64(le.Uint16(b[bpbRootEntCnt:])),
		totalSectors:      int64(le.Uint16(b[bpbTotSec16:])),
		hiddenSectors:     le.Uint32(b[bpbHiddSec:]),
		media:             media(b[bpbMedia]),
	}
	if p.totalSectors == 0 {
		p.totalSectors = int64(le.Uint32(b[bpbTotSec32:]))
	}
	extended := b[extendedRecord16:]
	if p.fatSectors == 0 {
		p.isFAT32 = true
		p.fatSectors = int64(le.Uint32(b[bpbFATSz32:]))
		p.flags = extFlags(le.Uint16(b[bpbExtFlags:]))
		p.version = le.Uint16(b[bpbFSVer:])
		p.rootCluster = cluster(le.Uint32(b[bpbRootClus:]))
		extended = b[extendedRecord32:]
	}
	// Before DOS 4, boot code lay where the extended record is now.
	sig := extended[bsBootSig]
	if p.isFAT32 || sig == bootSigFull || sig == bootSigSerialOnly {
		p.state = mountState(extended[bsReserved1])
		p.serial = le.Uint32(extended[bsVolID:])
	}
	if sig == bootSigFull {
		p.label = shortName(extended[bsVolLab:])
	}
	return p
}

// partitionEntry is a line of a master boot record's table.
type partitionEntry struct {
	status, kind   uint8
	start, sectors uint32
}

// partitionTable reads the sector as a master boot record, if it has the signature of one.
func (b *bootSector) partitionTable() (table [mbrEntries]partitionEntry, ok bool) {
	for i := range table {
		raw := b[mbrTable+i*mbrEntrySize:]
		table[i] = partitionEntry{raw[mbrStatus], raw[mbrType], le.Uint32(raw[mbrStart:]), le.Uint32(raw[mbrSectors:])}
	}
	return table, le.Uint16(b[signatureWord:]) == signature
}

// dos1Formats are the floppies from before the parameter block.
var dos1Formats = [...]parameters{
	dos1Format(0xFE, 320, 1, 1, 64),
	dos1Format(0xFC, 360, 1, 2, 64),
	dos1Format(0xFF, 640, 2, 1, 112),
	dos1Format(0xFD, 720, 2, 2, 112),
}

func dos1Format(m media, totalSectors, sectorsPerCluster, fatSectors, rootEntries int64) parameters {
	return parameters{
		bytesPerSector: minSectorSize, reservedSectors: 1, fatCount: 2, media: m,
		totalSectors: totalSectors, sectorsPerCluster: sectorsPerCluster, fatSectors: fatSectors, rootEntries: rootEntries,
	}
}
