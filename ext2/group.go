package ext2

import (
	"fmt"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/volume"
)

// group is a checked group descriptor.
type group struct {
	number                  groupNumber
	inodeBitmap, inodeTable blockNumber
	inodeBitmapChecksum     crc32c
	freeClusters            uint32
	freeInodes              uint32
	// initialisedInodes is how much of the table has ever been used. The rest may hold anything.
	initialisedInodes uint32
}

func (n groupNumber) damage(part, problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the %s of group %d", part, n), Problem: problem}
}

// group reads a descriptor. They are never loaded in bulk, so a large volume opens at once.
func (v *Volume) group(n groupNumber) (group, error) {
	perBlock := groupNumber(v.super.blockSize / v.super.descriptorSize)
	at := v.super.descriptorBlock(uint32(n/perBlock), n-n%perBlock)
	if !v.super.holds(at, 1) {
		return group{}, n.damage("descriptor", "it lies outside the file system")
	}
	block, err := v.block(at)
	if err != nil {
		return group{}, err
	}
	return v.super.decodeGroup(n, block[int(n%perBlock)*v.super.descriptorSize:][:v.super.descriptorSize])
}

// descriptorBlock locates a block of the descriptor table, given also the first group in it.
func (s *superblock) descriptorBlock(index uint32, first groupNumber) blockNumber {
	if !has(s.incompat, incompatMetaBG) || index < sFirstMetaBG.in(s.raw) || index == 0 {
		return s.home() + 1 + blockNumber(index)
	}
	at := s.firstDataBlock + blockNumber(first)*blockNumber(s.blocksPerGroup)
	if s.startsWithBackup(first) {
		at++
	}
	return at
}

// startsWithBackup reports whether a group other than the first holds a copy of the superblock.
func (s *superblock) startsWithBackup(n groupNumber) bool {
	if has(s.compat, compatSparseSuper2) {
		backups := sBackupBGs.in(s.raw)
		return uint32(n) == word(backups, 0) || uint32(n) == word(backups, 1)
	}
	return !has(s.roCompat, roSparseSuper) || n.isPowerOf(3) || n.isPowerOf(5) || n.isPowerOf(7)
}

func (n groupNumber) isPowerOf(base groupNumber) bool {
	for n > 1 && n%base == 0 {
		n /= base
	}
	return n == 1
}

func (s *superblock) decodeGroup(n groupNumber, raw []byte) (group, error) {
	checked := has(s.roCompat, roGDTCsum|roMetadataCsum)
	if checked && s.descriptorChecksum(n, raw) != bgChecksum.in(raw) {
		return group{}, n.damage("descriptor", wrongChecksum)
	}
	g := group{
		number:              n,
		inodeBitmap:         blockNumber(bgInodeBitmapLo.in(raw)),
		inodeTable:          blockNumber(bgInodeTableLo.in(raw)),
		inodeBitmapChecksum: crc32c(bgInodeBitmapCsumLo.in(raw)),
		freeClusters:        uint32(bgFreeBlocksCountLo.in(raw)),
		freeInodes:          uint32(bgFreeInodesCountLo.in(raw)),
	}
	unused := uint32(bgItableUnusedLo.in(raw))
	if len(raw) >= descriptorSize64 {
		g.inodeBitmap |= blockNumber(bgInodeBitmapHi.in(raw)) << 32
		g.inodeTable |= blockNumber(bgInodeTableHi.in(raw)) << 32
		g.inodeBitmapChecksum |= crc32c(bgInodeBitmapCsumHi.in(raw)) << 16
		g.freeClusters |= uint32(bgFreeBlocksCountHi.in(raw)) << 16
		g.freeInodes |= uint32(bgFreeInodesCountHi.in(raw)) << 16
		unused |= uint32(bgItableUnusedHi.in(raw)) << 16
	}
	// The flag and the count mean something only under a checksum.
	if !checked {
		unused = 0
	} else if has(groupFlags(bgFlags.in(raw)), groupInodeUninit) {
		unused = s.inodesPerGroup
	}
	tableBlocks := blockNumber((int64(s.inodesPerGroup)*int64(s.inodeSize)-1)>>s.blockShift + 1)
	switch {
	case !s.holds(g.inodeBitmap, 1) || !s.holds(g.inodeTable, tableBlocks):
		return group{}, n.damage("descriptor", "it points outside the file system")
	case unused > s.inodesPerGroup:
		return group{}, n.damage("descriptor", "more inodes are unused than exist")
	}
	g.initialisedInodes = s.inodesPerGroup - unused
	return g, nil
}

func (s *superblock) descriptorChecksum(n groupNumber, raw []byte) uint16 {
	before, after := raw[:bgChecksum], raw[bgChecksum.end():]
	if s.checksums() {
		return uint16(s.seed.word(uint32(n)).bytes(before).half(0).bytes(after))
	}
	return uint16(crc16Start.bytes(sUUID.in(s.raw)).word(uint32(n)).bytes(before).bytes(after))
}

// verifiedBitmaps spares each request the checksum of a whole bitmap. Cached blocks never change,
// so a block's address stands for its contents.
type verifiedBitmaps [64]atomic.Pointer[byte]

// inodeAllocated looks an inode up in its group's bitmap.
func (v *Volume) inodeAllocated(g *group, index uint32) (bool, error) {
	bitmap, err := v.block(g.inodeBitmap)
	if err != nil {
		return false, err
	}
	verified := &v.bitmaps[g.number%groupNumber(len(v.bitmaps))]
	if v.super.checksums() && verified.Load() != &bitmap[0] {
		sum := v.super.seed.bytes(bitmap[:v.super.inodesPerGroup/8])
		if v.super.descriptorSize < descriptorSize64 {
			sum = crc32c(uint16(sum))
		}
		if sum != g.inodeBitmapChecksum {
			// The inode has a checksum and a link count of its own, so it can speak for itself.
			v.findings.note(g.number.damage("inode bitmap", wrongChecksum))
			return true, nil
		}
		verified.Store(&bitmap[0])
	}
	return bitmap[index/8]>>(index%8)&1 != 0, nil
}
