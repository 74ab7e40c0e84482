package heap

import "encoding/binary"

var le = binary.LittleEndian

// Cluster numbers a unit of the data area, and its entry in the FAT.
type Cluster uint32

// FAT[0] repeats the media byte, and FAT[1] holds flags. The clusters follow.
const (
	MediaEntry Cluster = iota
	FlagsEntry
	First
)

// freeMark is the entry of a cluster that is not in use.
const freeMark Cluster = 0

// Width is how many bits of a FAT entry count.
type Width uint8

// The widths. FAT32 reserves the top four of its 32 bits.
const (
	FAT12 Width = 12
	FAT16 Width = 16
	FAT32 Width = 28
	ExFAT Width = 32
)

// Bits is the size of an entry.
func (w Width) Bits() int64 {
	if w == FAT32 {
		return 32
	}
	return int64(w)
}

// Mask covers the bits that count. As an entry, it ends a chain.
func (w Width) Mask() Cluster { return Cluster(uint64(1)<<w - 1) }

// badMark is the entry of a cluster that must not be used. Anything above it ends a chain.
func (w Width) badMark() Cluster { return w.Mask() - 8 }

// MaxClusters is the most that a volume may have: 4084 for FAT12, 65,524 for FAT16.
func (w Width) MaxClusters() int64 {
	if w >= FAT32 {
		return int64(w.badMark() - First)
	}
	return int64(w.badMark()-First) - 1
}

// offset is where a cluster's entry starts within a FAT.
func (w Width) offset(c Cluster) int64 { return int64(c) * w.Bits() / 8 }

// span is how many bytes an entry touches.
func (w Width) span() int { return int(w.Bits()+7) / 8 }

// Decode reads the entry of c from the bytes at its offset.
func (w Width) Decode(c Cluster, raw []byte) Cluster {
	switch {
	case w >= FAT32:
		return Cluster(le.Uint32(raw)) & w.Mask()
	case w == FAT12 && c%2 == 1:
		return Cluster(le.Uint16(raw)) >> 4
	}
	return Cluster(le.Uint16(raw)) & w.Mask()
}

// encode leaves alone the bits that are reserved, or that are a neighbour's.
func (w Width) encode(c Cluster, raw []byte, value Cluster) {
	switch {
	case w >= FAT32:
		le.PutUint32(raw, le.Uint32(raw)&^uint32(w.Mask())|uint32(value))
	case w == FAT12 && c%2 == 1:
		le.PutUint16(raw, le.Uint16(raw)&0x0F|uint16(value)<<4)
	default:
		le.PutUint16(raw, le.Uint16(raw)&^uint16(w.Mask())|uint16(value))
	}
}
