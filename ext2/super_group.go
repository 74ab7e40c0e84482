package ext2

import (
	"fmt"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
)

// group is a checked group descriptor.
type group struct {
	number                  groupNumber
	raw                     []byte
	inodeBitmap, inodeTable blockNumber
	// flags is zero on a volume whose descriptors have no checksum.
	flags groupFlags
	// initialisedInodes is how much of the table has ever been used. The rest may hold anything.
	initialisedInodes uint32
	// usedInodes is the bitmap, once inodeAllocated has read it.
	usedInodes bitmap
}

func (n groupNumber) damage(part, problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the %s of group %d", part, n), Problem: problem}
}

// group reads a descriptor. They are never loaded in bulk, so a large volume opens at once.
func (v *fileSystem) group(n groupNumber) (group, error) {
	at, offset := v.super.descriptorPlace(n)
	if !v.super.holds(at, 1) {
		return group{}, n.damage("descriptor", "it lies outside the file system")
	}
	block, err := v.block(at)
	if err != nil {
		return group{}, err
	}
	return v.super.decodeGroup(n, block[offset:][:v.super.descriptorSize])
}

func (s *superblock) descriptorsPerBlock() groupNumber {
	return groupNumber(s.blockSize / s.descriptorSize)
}

func (s *superblock) descriptorPlace(n groupNumber) (at blockNumber, offset int) {
	perBlock := s.descriptorsPerBlock()
	return s.descriptorBlock(uint32(n/perBlock), n-n%perBlock), int(n%perBlock) * s.descriptorSize
}

// groupSpan is the blocks of a group. The last may be short.
func (s *superblock) groupSpan(n groupNumber) span {
	start := s.firstDataBlock + blockNumber(n)*blockNumber(s.blocksPerGroup)
	return span{start, min(start+blockNumber(s.blocksPerGroup), s.blocks)}
}

func (s *superblock) groupOf(n blockNumber) groupNumber {
	return groupNumber((n - s.firstDataBlock) / blockNumber(s.blocksPerGroup))
}

// groupOfInode also gives the inode's index within the group.
func (s *superblock) groupOfInode(n inodeNumber) (groupNumber, uint32) {
	return groupNumber(uint32(n-1) / s.inodesPerGroup), uint32(n-1) % s.inodesPerGroup
}

func (s *superblock) tableBlocks() blockNumber {
	return blockNumber((int64(s.inodesPerGroup)*int64(s.inodeSize)-1)>>s.blockShift + 1)
}

// descriptorBlock locates a block of the descriptor table, given also the first group in it.
func (s *superblock) descriptorBlock(index uint32, first groupNumber) blockNumber {
	if !has(s.incompat, incompatMetaBG) || index < sFirstMetaBG.in(s.raw) || index == 0 {
		return s.primaryBlock() + 1 + blockNumber(index)
	}
	at := s.groupSpan(first).start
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
	g := group{number: n, raw: raw, inodeBitmap: bgInodeBitmap.in(raw), inodeTable: bgInodeTable.in(raw)}
	var unused uint32
	// The flags and the count mean something only under a checksum.
	if s.groupChecksums() {
		if s.descriptorChecksum(n, raw) != bgChecksum.in(raw) {
			return group{}, n.damage("descriptor", wrongChecksum)
		}
		if g.flags, unused = groupFlags(bgFlags.in(raw)), bgItableUnused.in(raw); has(g.flags, groupInodeUninit) {
			unused = s.inodesPerGroup
		}
	}
	switch {
	case !s.holds(g.inodeBitmap, 1) || !s.holds(g.inodeTable, s.tableBlocks()):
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
		return uint16(s.seed.Uint32(uint32(n)).Bytes(before).Uint16(0).Bytes(after))
	}
	return uint16(crc.Start16.Bytes(sUUID.in(s.raw)).Uint32(uint32(n)).Bytes(before).Bytes(after))
}

// bitmapChecksum is as much of the checksum of a bitmap's first bits as a descriptor keeps.
func (s *superblock) bitmapChecksum(bitmap []byte, bits uint32) uint32 {
	sum := uint32(s.seed.Bytes(bitmap[:bits/8]))
	if s.descriptorSize < descriptorSize64 {
		return uint32(uint16(sum))
	}
	return sum
}

// verifiedBitmaps spares each request the checksum of a whole bitmap, which only ever changes along
// with that checksum. It holds the numbers of groups that have passed, plus one.
type verifiedBitmaps [1024]atomic.Uint32

// inodeAllocated looks an inode up in its group's bitmap.
func (v *fileSystem) inodeAllocated(g *group, index uint32) (bool, error) {
	if index >= g.initialisedInodes {
		return false, nil
	}
	if g.usedInodes != nil {
		return g.usedInodes.isSet(int(index)), nil
	}
	bits, err := v.block(g.inodeBitmap)
	if err != nil {
		return false, err
	}
	verified := &v.bitmaps[g.number%groupNumber(len(v.bitmaps))]
	if v.super.checksums() && verified.Load() != uint32(g.number)+1 {
		if v.super.bitmapChecksum(bits, v.super.inodesPerGroup) != bgInodeBitmapCsum.in(g.raw) {
			// The inode has a checksum and a link count of its own, so it can speak for itself.
			v.findings.note(g.number.damage("inode bitmap", wrongChecksum))
			return true, nil
		}
		verified.Store(uint32(g.number) + 1)
	}
	g.usedInodes = bits
	return g.usedInodes.isSet(int(index)), nil
}
