package fat

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

var le = binary.LittleEndian

// bootSector is the start of sector 0, whatever the size of a sector.
type bootSector [minSectorSize]byte

const (
	minSectorSize = 512
	maxSectorSize = 4096
	// Atari TOS makes room for large partitions with large logical sectors.
	maxAtariSectorSize = 32 << 10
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
	bpbFSInfo   = 48
)

// backupSector is the only place that the specification allows for FAT32's copy of the boot sector.
const backupSector = 6

// An Atari boot sector starts with a 68000's branch, and has a serial number of three bytes.
const (
	atariBranch = 0x60
	atariSerial = 8
)

// Offsets and signatures in FAT32's FSInfo sector.
const (
	fsiLeadSig   = 0
	fsiStrucSig  = 484
	fsiFreeCount = 488
	fsiNxtFree   = 492

	leadSignature  = 0x41615252
	strucSignature = 0x61417272
)

// cleanShutdownBit is ClnShutBitMask in FAT[1]. FAT12 has none.
func cleanShutdownBit(w heap.Width) heap.Cluster { return (w.Mask() + 1) >> 1 }

// noHardErrorBit is HrdErrBitMask in FAT[1]. FAT12 has none.
func noHardErrorBit(w heap.Width) heap.Cluster { return (w.Mask() + 1) >> 2 }

// Where the extended boot record starts, and the offsets within it.
const (
	extendedRecord16 = 36
	extendedRecord32 = 64

	bsReserved1 = 1
	bsBootSig   = 2
	bsVolID     = 3
)

// Values of BS_BootSig.
const (
	bootSigSerialOnly = 0x28
	bootSigFull       = 0x29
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
	rootCluster heap.Cluster
	infoSector  int64

	isAtari bool
	// isBackup means that sector 0 is damaged.
	isBackup bool

	// These are zero without an extended boot record. stateOffset is where state is stored.
	stateOffset int
	state       mountState
	serial      uint32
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
	record := extendedRecord16
	if p.fatSectors == 0 {
		p.isFAT32 = true
		p.fatSectors = int64(le.Uint32(b[bpbFATSz32:]))
		p.flags = extFlags(le.Uint16(b[bpbExtFlags:]))
		p.version = le.Uint16(b[bpbFSVer:])
		p.rootCluster = heap.Cluster(le.Uint32(b[bpbRootClus:]))
		p.infoSector = int64(le.Uint16(b[bpbFSInfo:]))
		record = extendedRecord32
	}
	extended := b[record:]
	// Before DOS 4, boot code lay where the extended record is now.
	sig := extended[bsBootSig]
	if p.isFAT32 || sig == bootSigFull || sig == bootSigSerialOnly {
		p.stateOffset, p.state = record+bsReserved1, mountState(extended[bsReserved1])
		p.serial = le.Uint32(extended[bsVolID:])
	} else if b[0] == atariBranch {
		p.isAtari, p.serial = true, le.Uint32(b[atariSerial-1:])>>8
	}
	return p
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
