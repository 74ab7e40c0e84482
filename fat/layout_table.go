package fat

// cluster numbers a unit of the data area, and its entry in the FAT.
type cluster uint32

const (
	// FAT[0] repeats the media byte, and FAT[1] holds flags.
	mediaEntry cluster = 0
	flagsEntry cluster = 1

	firstCluster cluster = 2
)

// freeMark is the entry of a cluster that is not in use.
const freeMark cluster = 0

// width is the size of a FAT entry in bits.
type width uint8

const (
	fat12 width = 12
	fat16 width = 16
	fat32 width = 32
)

// mask covers the bits of an entry that count. FAT32 reserves its top four.
func (w width) mask() cluster { return 1<<min(w, 28) - 1 }

// badMark is the entry of a cluster that must not be used. Anything above it ends a chain.
func (w width) badMark() cluster { return w.mask() - 8 }

// maxClusters is the most that a volume may have: 4084 for FAT12, 65,524 for FAT16.
func (w width) maxClusters() int64 {
	if w == fat32 {
		return int64(w.badMark() - firstCluster)
	}
	return int64(w.badMark()-firstCluster) - 1
}

// cleanShutdownBit is ClnShutBitMask in FAT[1]. FAT12 has none.
func (w width) cleanShutdownBit() cluster { return (w.mask() + 1) >> 1 }

// noHardErrorBit is HrdErrBitMask in FAT[1]. FAT12 has none.
func (w width) noHardErrorBit() cluster { return (w.mask() + 1) >> 2 }

// offset is where a cluster's entry starts within a FAT.
func (w width) offset(c cluster) int64 { return int64(c) * int64(w) / 8 }

// span is how many bytes an entry touches.
func (w width) span() int { return (int(w) + 7) / 8 }

// decode reads the entry of c from the bytes at its offset.
func (w width) decode(c cluster, raw []byte) cluster {
	switch {
	case w == fat32:
		return cluster(le.Uint32(raw)) & w.mask()
	case w == fat12 && c%2 == 1:
		return cluster(le.Uint16(raw)) >> 4
	}
	return cluster(le.Uint16(raw)) & w.mask()
}
