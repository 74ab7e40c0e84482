package layout

import (
	"encoding/binary"
	"math"
	"slices"
)

// The integers of an inode's core, by width, which the log holds in its writer's byte order. Times and counts of
// extents depend on the inode's flags.
var (
	coreIntegers = map[int][]int{
		2: {0, diMode, diOldLinks, 20, 22, 88, diFlags},
		4: {diUID, diGID, diLinks, 72, diExtents, 84, diGeneration},
		8: {diSize, diBlocks},
	}
	coreIntegersV3 = map[int][]int{4: {128}, 8: {104, diFlags2, diBigExtents, diNumber}}
	coreTimes      = []int{diAccessed, diModified, diChanged, diCreated}
)

// LoggedCore turns struct xfs_log_dinode into the core of an inode.
func (s *Superblock) LoggedCore(logged []byte, order binary.ByteOrder) (Inode, bool) {
	size := diNextUnlinked
	if s.HasChecksums() {
		size = coreSizeV3
	}
	if len(logged) < size || Inode(logged).isV3() != s.HasChecksums() {
		return nil, false
	}
	core := make(Inode, coreSizeV3)
	if copy(core, logged[:size]); order == le {
		core.swapBytes()
	}
	return core, core.HasMagic()
}

func (i Inode) swapBytes() {
	swap := func(width int, offsets ...int) {
		for _, at := range offsets {
			slices.Reverse(i[at:][:width])
		}
	}
	for width, offsets := range coreIntegers {
		swap(width, offsets...)
		if i.isV3() {
			swap(width, coreIntegersV3[width]...)
		}
	}
	if swap(2, diAttrExtents); !i.isV3() {
		swap(2, diFlushCount)
	}
	for _, at := range coreTimes {
		if i.hasFlag2(flag2BigTime) {
			swap(8, at)
		} else {
			swap(4, at, at+4)
		}
	}
}

// IsNewer reports whether an inode was written after the core that a transaction logged. Version 4 tells by a
// count of writes, which wraps.
func (s *Superblock) IsNewer(i, core Inode, lsn LSN) bool {
	if s.HasChecksums() {
		return LSN(be.Uint64(i[diLSN:])).After(lsn)
	}
	written, logged := be.Uint16(i[diFlushCount:]), be.Uint16(core[diFlushCount:])
	return logged < written && (written != math.MaxUint16 || logged >= math.MaxUint16/2)
}

// SetCore gives an inode a logged core. Its checksum is then out of date.
func (s *Superblock) SetCore(i, core Inode, lsn LSN) {
	copy(i[:diNextUnlinked], core)
	if s.HasChecksums() {
		copy(i[diChecksum:], core[diChecksum:])
		be.PutUint64(i[diLSN:], uint64(lsn))
	} else {
		be.PutUint16(i[diFlushCount:], 0)
	}
}

// SetExtentRoot fills a fork from its root as it is logged, which is laid out like a block of just that size.
func (s *Superblock) SetExtentRoot(area, logged []byte) bool {
	header := s.HeaderSize(ExtentTree)
	if len(logged) < header || len(area) < rootHeaderSize {
		return false
	}
	counts := logged[4:][:rootHeaderSize]
	from, isSound := treeNode(counts, logged[header:], extentKeySize)
	copy(area, counts)
	to, fits := ExtentRoot(area)
	copy(to.Records.data, from.Records.data)
	copy(to.pointers.data, from.pointers.data)
	return isSound && fits
}

// FreeInode is one of a new chunk in version 5, without its checksum.
func (s *Superblock) FreeInode(n InodeNumber, generation uint32) Inode {
	i := make(Inode, s.InodeSize)
	copy(i, inodeMagic)
	i[diVersion] = 3
	be.PutUint32(i[diGeneration:], generation)
	be.PutUint64(i[diNumber:], uint64(n))
	copy(i[diUUID:], s.MetaUUID[:])
	return i
}
