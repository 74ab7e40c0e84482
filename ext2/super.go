package ext2

import (
	"bytes"
	"fmt"
	"math"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
)

// superblock is a checked superblock. Code that uses its geometry need not check it again.
type superblock struct {
	raw []byte
	features

	blockShift, clusterShift uint
	blockSize                int
	blocks, reservedBlocks   blockNumber
	firstDataBlock           blockNumber
	blocksPerGroup           uint32
	clustersPerGroup         uint32
	groups                   groupNumber
	descriptorSize           int

	inodes, firstInode inodeNumber
	inodesPerGroup     uint32
	inodeSize          int

	// seed starts every metadata checksum but the superblock's own.
	seed crc.Sum32
}

func readSuperblock(region *disk.Region, offset int64) (superblock, error) {
	if region.Present() < offset+superblockSize {
		return superblock{}, volume.ErrUnrecognised
	}
	// Not through the cache: the size of the block that holds it is not known yet.
	raw := make([]byte, superblockSize)
	if _, err := region.ReadAt(raw, offset); err != nil {
		return superblock{}, fmt.Errorf("reading the superblock: %w", err)
	}
	if sMagic.in(raw) != superblockMagic || hasMagicByChance(raw) {
		return superblock{}, volume.ErrUnrecognised
	}
	s := superblock{raw: raw, features: features{
		compat:   compat(sFeatureCompat.in(raw)),
		incompat: incompat(sFeatureIncompat.in(raw)),
		roCompat: roCompat(sFeatureROCompat.in(raw)),
	}}
	for _, step := range []func() error{s.verify, s.checkReadable, s.decodeBlocks, s.decodeGroups, s.decodeInodes} {
		if err := step(); err != nil {
			return superblock{}, err
		}
	}
	return s, nil
}

// hasMagicByChance knows the bytes that hold the two of the magic number once in 65,536 times. A GPT header has
// its disk's random GUID in that place. Ciphertext has nonsense on both sides of it, which damage hardly leaves.
func hasMagicByChance(raw []byte) bool {
	const maxLikelyRevision = 0xff
	return bytes.HasPrefix(raw, []byte("EFI PART")) ||
		sLogBlockSize.in(raw) > maxBlockShift-minBlockShift && sRevLevel.in(raw) > maxLikelyRevision
}

func badSuperblock(format string, args ...any) error {
	return &volume.CorruptError{Structure: "the superblock", Problem: fmt.Sprintf(format, args...)}
}

func (s *superblock) verify() error {
	if !s.checksums() {
		return nil
	}
	if kind := sChecksumType.in(s.raw); kind != checksumCRC32C {
		return badSuperblock("unknown checksum type %d", kind)
	}
	if crc.Start32.Bytes(s.raw[:sChecksum]) != crc.Sum32(sChecksum.in(s.raw)) {
		return badSuperblock(wrongChecksum)
	}
	s.seed = crc.Start32.Bytes(sUUID.in(s.raw))
	if has(s.incompat, incompatCsumSeed) {
		s.seed = crc.Sum32(sChecksumSeed.in(s.raw))
	}
	return nil
}

func (s *superblock) decodeBlocks() error {
	logBlock := sLogBlockSize.in(s.raw)
	if logBlock > maxBlockShift-minBlockShift {
		return badSuperblock("blocks of 2^%d KiB", logBlock)
	}
	logCluster := logBlock
	if has(s.roCompat, roBigalloc) {
		logCluster = sLogClusterSize.in(s.raw)
	}
	if logCluster < logBlock || logCluster > maxClusterShift-minBlockShift {
		return badSuperblock("clusters of 2^%d KiB", logCluster)
	}
	s.blockShift, s.clusterShift = uint(minBlockShift+logBlock), uint(minBlockShift+logCluster)
	s.blockSize = 1 << s.blockShift

	s.blocks, s.reservedBlocks = blockNumber(sBlocksCountLo.in(s.raw)), blockNumber(sRBlocksCountLo.in(s.raw))
	if has(s.incompat, incompat64Bit) {
		s.blocks |= blockNumber(sBlocksCountHi.in(s.raw)) << 32
		s.reservedBlocks |= blockNumber(sRBlocksCountHi.in(s.raw)) << 32
	}
	s.reservedBlocks = min(s.reservedBlocks, s.blocks)
	s.firstDataBlock = blockNumber(sFirstDataBlock.in(s.raw))
	if s.firstDataBlock > s.primaryBlock() || s.blocks <= s.primaryBlock()+1 || s.blocks > math.MaxInt64>>s.blockShift {
		return badSuperblock("%d blocks, starting at %d", s.blocks, s.firstDataBlock)
	}
	return nil
}

func (s *superblock) decodeGroups() error {
	s.blocksPerGroup = sBlocksPerGroup.in(s.raw)
	s.clustersPerGroup = s.blocksPerGroup
	if has(s.roCompat, roBigalloc) {
		s.clustersPerGroup = sClustersPerGroup.in(s.raw)
	}
	if !s.fitsBitmap(s.clustersPerGroup) || uint64(s.clustersPerGroup)<<(s.clusterShift-s.blockShift) != uint64(s.blocksPerGroup) {
		return badSuperblock("groups of %d blocks in %d clusters", s.blocksPerGroup, s.clustersPerGroup)
	}
	groups := (s.blocks-s.firstDataBlock-1)/blockNumber(s.blocksPerGroup) + 1
	if groups > math.MaxUint32 {
		return badSuperblock("%d groups", groups)
	}
	s.groups = groupNumber(groups)

	s.descriptorSize = descriptorSize32
	if has(s.incompat, incompat64Bit) {
		s.descriptorSize = int(sDescSize.in(s.raw))
		if !isPowerOfTwoIn(s.descriptorSize, descriptorSize64, maxDescriptorSize) {
			return badSuperblock("group descriptors of %d bytes", s.descriptorSize)
		}
	}
	return nil
}

func (s *superblock) decodeInodes() error {
	switch revision := sRevLevel.in(s.raw); revision {
	case goodOldRevision:
		s.firstInode, s.inodeSize = goodOldFirstInode, goodOldInodeSize
	case dynamicRevision:
		s.firstInode, s.inodeSize = inodeNumber(sFirstIno.in(s.raw)), int(sInodeSize.in(s.raw))
	default:
		return &volume.UnsupportedError{What: fmt.Sprintf("revision %d of ext2", revision)}
	}
	s.inodes, s.inodesPerGroup = inodeNumber(sInodesCount.in(s.raw)), sInodesPerGroup.in(s.raw)
	switch {
	case !isPowerOfTwoIn(s.inodeSize, goodOldInodeSize, s.blockSize):
		return badSuperblock("inodes of %d bytes", s.inodeSize)
	case !s.fitsBitmap(s.inodesPerGroup) || uint64(s.inodesPerGroup)*uint64(s.groups) != uint64(s.inodes):
		return badSuperblock("%d inodes in %d groups of %d", s.inodes, s.groups, s.inodesPerGroup)
	case s.firstInode < goodOldFirstInode || s.firstInode > s.inodes:
		return badSuperblock("the first ordinary inode is %d", s.firstInode)
	}
	return nil
}

func (s *superblock) fitsBitmap(count uint32) bool { return count > 0 && count <= 8<<s.blockShift }

func isPowerOfTwoIn(n, least, most int) bool {
	return least <= n && n <= most && bits.OnesCount(uint(n)) == 1
}

// primaryBlock is the block that holds the primary superblock.
func (s *superblock) primaryBlock() blockNumber { return superblockOffset >> s.blockShift }

// holds reports whether count blocks from first may be pointed at.
func (s *superblock) holds(first, count blockNumber) bool {
	return first > s.primaryBlock() && first < s.blocks && count <= s.blocks-first
}

// bytes converts a count of blocks, or a block's number, that is no larger than the file system.
func (s *superblock) bytes(n blockNumber) int64 { return int64(n) << s.blockShift }

// blocksFor is how many blocks a file's first bytes touch.
func (s *superblock) blocksFor(size int64) fileBlock {
	return fileBlock((size + int64(s.blockSize) - 1) >> s.blockShift)
}
