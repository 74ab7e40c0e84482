package probe

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
)

// Member is the metadata that makes a disk or a partition one part of an array.
type Member struct {
	// Array names the kind, such as "Linux RAID 1".
	Array string
	// Offset is where the metadata is, and DataOffset where the array's contents start, in bytes.
	Offset, DataOffset int64
	Layout             Layout
}

// Layout says how much of an array's contents one member holds.
type Layout uint8

// The layouts.
const (
	// UnknownLayout is for metadata that is recognised and not decoded.
	UnknownLayout Layout = iota
	// Mirrored members hold the contents in order, from their start.
	Mirrored
	// Striped members hold pieces. The first may start like a volume, and reads as nonsense further on.
	Striped
)

// Membership finds an array's metadata in size bytes. Firmware keeps its own only on whole disks.
func Membership(r io.ReaderAt, size int64, wholeDisk bool) (Member, bool) {
	const smallest = 64 * kiB
	if size <= smallest {
		return Member{}, false
	}
	if member, ok := md090(r, size); ok {
		return member, true
	}
	for _, offset := range append([]int64{size&^(4*kiB-1) - 8*kiB}, mdHeadOffsets...) {
		if member, ok := md1(r, offset); ok {
			return member, true
		}
	}
	for _, format := range trailerFormats {
		for _, back := range format.sectorsFromEnd {
			if !wholeDisk && !format.inPartitions {
				break
			}
			offset := (size/sectorSize - back) * sectorSize
			if sector := read(r, offset, sectorSize); sector != nil && format.matches(sector) {
				return Member{Array: format.name, Offset: offset}, true
			}
		}
	}
	return Member{}, false
}

// Linux's md superblocks are declared in include/uapi/linux/raid/md_p.h.
const (
	mdMagic    = 0xa92b4efc
	mdVersion1 = "\xfc\x4e\x2b\xa9\x01\x00\x00\x00"
)

var mdHeadOffsets = []int64{0, 4 * kiB}

// md090Superblock is in the byte order of the host that wrote it.
type md090Superblock struct {
	Magic, MajorVersion uint32
	_                   [5]uint32
	Level               int32
	KiBUsed             uint32
	_                   uint32
	RAIDDisks           uint32
	_                   [53]uint32
	Layout              uint32
}

type md1Superblock struct {
	_           [72]byte
	Level       int32
	Layout      uint32
	_           [12]byte
	RAIDDisks   uint32
	_           [32]byte
	DataOffset  uint64
	_           uint64
	SuperOffset uint64
}

func md090(r io.ReaderAt, size int64) (Member, bool) {
	const reserved = 64 * kiB
	offset := size&^(reserved-1) - reserved
	raw := read(r, offset, sectorSize)
	for _, order := range []binary.ByteOrder{le, be} {
		var s md090Superblock
		if _, err := binary.Decode(raw, order, &s); err == nil && s.Magic == mdMagic && s.MajorVersion == 0 && int64(s.KiBUsed)*kiB <= offset {
			return mdMember(offset, s.Level, s.Layout, s.RAIDDisks), true
		}
	}
	return Member{}, false
}

// md1 tells a disk's superblock from its last partition's by the place that it gives for itself.
func md1(r io.ReaderAt, offset int64) (Member, bool) {
	var s md1Superblock
	raw := read(r, offset, sectorSize)
	if _, err := binary.Decode(raw, le, &s); err != nil || !hasAt(raw, 0, mdVersion1) ||
		s.SuperOffset != uint64(offset/sectorSize) || s.DataOffset > math.MaxInt64/sectorSize/2 {
		return Member{}, false
	}
	member := mdMember(offset, s.Level, s.Layout, s.RAIDDisks)
	member.DataOffset = int64(s.DataOffset) * sectorSize
	return member, true
}

func mdMember(offset int64, level int32, layout, disks uint32) Member {
	const nearCopiesMask = 0xff
	member := Member{Array: "Linux RAID", Offset: offset, Layout: Striped}
	if level >= 0 {
		member.Array = fmt.Sprint("Linux RAID ", level)
	}
	// Levels below zero are linear and multipath. The parity of one disk is a copy of it.
	if level < 0 || level == 1 || disks == 1 || (level == 4 || level == 5) && disks == 2 || level == 10 && layout&nearCopiesMask == disks {
		member.Layout = Mirrored
	}
	return member
}

// trailerFormats keep their metadata in a sector near the end.
var trailerFormats = []struct {
	name           string
	inPartitions   bool
	sectorsFromEnd []int64
	matches        func(sector []byte) bool
}{
	{"DDF RAID", true, []int64{1, 257}, startsWith("\xde\x11\xde\x11", "\x11\xde\x11\xde")},
	// The last sector but one, of either size.
	{"Intel RAID", false, []int64{2, 16}, startsWith("Intel Raid ISM Cfg Sig. ")},
	{"LSI RAID", false, []int64{1}, startsWith("$XIDE$")},
	{"NVIDIA RAID", false, []int64{2}, startsWith("NVIDIA")},
	{"Promise RAID", false, []int64{16, 63, 255, 256, 399, 591, 675, 735, 911, 951, 974, 991, 3087}, startsWith("Promise Technology, Inc.")},
	{"HighPoint RAID", false, []int64{11}, startsWith("\xf3\x16\x78\x5a", "\xfd\x16\x78\x5a")},
	{"Adaptec RAID", false, []int64{1}, func(s []byte) bool { return hasAt(s, 0, "\x37\xfc\x4d\x1e") && hasAt(s, 256, "DPTM") }},
	{"Silicon Image RAID", false, []int64{1}, func(s []byte) bool { return hasAt(s, 96, "\x00\x00\x00\x2f") && sumOfWords(s[:320]) == 0 }},
	{"JMicron RAID", false, []int64{1}, func(s []byte) bool { return hasAt(s, 0, "JM") && sumOfWords(s[:128]) <= 1 }},
	{"VIA RAID", false, []int64{1}, func(s []byte) bool { return hasAt(s, 0, "\x55\xaa") && s[2] <= 2 && sumOfBytes(s[:50]) == s[50] }},
	// Versions 8, 8 after a crash, and 9.
	{"DRBD", true, []int64{8}, func(s []byte) bool { return hasAt(s, 60, "\x83\x74\x02") && s[63] >= 0x6b && s[63] <= 0x6d }},
	{"FreeBSD GEOM", true, []int64{1}, startsWith("GEOM::MIRROR\x00", "GEOM::STRIPE\x00", "GEOM::CONCAT\x00", "GEOM::RAID3\x00")},
}

func hasAt(data []byte, offset int, magic string) bool {
	return string(data[offset:][:len(magic)]) == magic
}

func startsWith(magics ...string) func([]byte) bool {
	return func(sector []byte) bool {
		return slices.ContainsFunc(magics, func(magic string) bool { return hasAt(sector, 0, magic) })
	}
}

func sumOfWords(data []byte) (sum uint16) {
	for pair := range slices.Chunk(data, 2) {
		sum += le.Uint16(pair)
	}
	return sum
}

func sumOfBytes(data []byte) (sum uint8) {
	for _, b := range data {
		sum += b
	}
	return sum
}
