// Package layout declares XFS's on-disk structures, with the names of "XFS Algorithms & Data Structures" and of
// Linux's xfs_format.h and xfs_da_format.h. It does no I/O.
package layout

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/imgnfs/imgnfs/volume"
)

var be = binary.BigEndian

// BasicBlock is the unit of disk addresses and of the log, whatever the sector size.
const BasicBlock = 512

type (
	// InodeNumber packs an allocation group, a block in it, and a slot in that.
	InodeNumber uint64
	// FSBlock packs an allocation group and a block in it.
	FSBlock uint64
	// Group numbers an allocation group.
	Group uint32
	// UUID names a volume.
	UUID [16]byte
	// LSN is a log sequence number: a cycle above a basic block.
	LSN uint64
)

func (n InodeNumber) String() string { return fmt.Sprint("inode ", uint64(n)) }

func (g Group) String() string { return fmt.Sprint("allocation group ", uint32(g)) }

func (u UUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

// After reports whether l is set, and later than other.
func (l LSN) After(other LSN) bool { return l != ^LSN(0) && l > other }

// Damaged describes damage to a structure.
func Damaged(structure fmt.Stringer, problem string) error {
	return &volume.CorruptError{Structure: structure.String(), Problem: problem}
}

// VersionFlags are sb_versionnum, whose low bits are the version.
type VersionFlags uint16

const (
	versionMask VersionFlags = 0xF
	directoryV2 VersionFlags = 0x2000
	asciiCI     VersionFlags = 0x4000
	moreBits    VersionFlags = 0x8000
)

// Features2 are sb_features2.
type Features2 uint32

const fileTypeV4 Features2 = 0x200

// Incompat are the features that a reader of version 5 must know.
type Incompat uint32

// The incompatible features. Those from ExchangeRange on change only the log, hidden files and the realtime device.
const (
	FileType Incompat = 1 << iota
	SparseInodes
	MetaUUID
	BigTime
	NeedsRepair
	LargeExtentCounts
	ExchangeRange
	ParentPointers
	MetadataDirectory
	Zoned
	ZoneGaps

	knownIncompat = ZoneGaps<<1 - 1
)

// Superblock is struct xfs_dsb. The fields from Incompat to MetaUUID are only in version 5.
type Superblock struct {
	Magic                                      [4]byte
	BlockSize                                  uint32
	DataBlocks, RealtimeBlocks                 uint64
	_                                          uint64
	UUID                                       UUID
	LogStart                                   FSBlock
	Root, RealtimeBitmap, RealtimeSummary      InodeNumber
	_                                          uint32
	GroupBlocks                                uint32
	GroupCount                                 Group
	_                                          uint32
	LogBlocks                                  uint32
	Version                                    VersionFlags
	SectorSize, InodeSize, InodesPerBlock      uint16
	Label                                      [12]byte
	BlockLog, SectorLog, InodeLog, PerBlockLog uint8
	GroupBlockLog, _                           uint8
	InProgress, MaxInodePercent                uint8
	Inodes, FreeInodes, FreeBlocks, _          uint64
	UserQuota, GroupQuota                      InodeNumber
	_                                          uint32
	InodeAlignment                             uint32
	_                                          [2]uint32
	DirBlockLog                                uint8
	_                                          [7]byte
	// Old 64-bit kernels wrote Features2 four bytes late.
	Features2, MisplacedFeatures2 Features2
	_                             [2]uint32
	Incompat                      Incompat
	_                             [3]uint32
	ProjectQuota                  InodeNumber
	_                             LSN
	MetaUUID                      UUID
}

// SuperblockMagic starts every allocation group.
const SuperblockMagic = "XFSB"

// The limits of the geometry.
const (
	minBlockLog, maxBlockLog = 9, 16
	maxSectorLog             = 15
	minInodeLog, maxInodeLog = 8, 11
	minGroupBlocks           = 64
	maxGroupLog              = 40
	maxVolumeLog             = 62
)

// DecodeSuperblock takes at least a basic block, and checks nothing.
func DecodeSuperblock(raw []byte) *Superblock {
	s := new(Superblock)
	_, _ = binary.Decode(raw, be, s)
	if !s.HasChecksums() {
		s.Incompat, s.ProjectQuota = 0, 0
		if s.Version&moreBits != 0 && (s.Features2|s.MisplacedFeatures2)&fileTypeV4 != 0 {
			s.Incompat = FileType
		}
	}
	if !s.Has(MetaUUID) {
		s.MetaUUID = s.UUID
	}
	return s
}

func (*Superblock) String() string { return "the XFS superblock" }

// CheckGeometry makes sure that the other methods neither overflow nor divide by zero.
func (s *Superblock) CheckGeometry() error {
	groups, perGroup := uint64(s.GroupCount), uint64(s.GroupBlocks)
	switch version := s.Version & versionMask; {
	case string(s.Magic[:]) != SuperblockMagic:
		return Damaged(s, "it has no signature")
	case s.BlockLog < minBlockLog, s.BlockLog > maxBlockLog, s.BlockSize != 1<<s.BlockLog:
		return Damaged(s, "its block size is impossible")
	case version != 4 && version != 5:
		return &volume.UnsupportedError{What: fmt.Sprint("XFS version ", version)}
	case s.SectorLog < minBlockLog, s.SectorLog > min(maxSectorLog, s.BlockLog), s.SectorSize != 1<<s.SectorLog,
		s.DirBlockLog > maxBlockLog-s.BlockLog:
		return Damaged(s, "its sector size or directory block size is impossible")
	case s.InodeLog < minInodeLog, s.InodeLog > min(maxInodeLog, s.BlockLog), s.InodeSize != 1<<s.InodeLog,
		s.PerBlockLog != s.BlockLog-s.InodeLog:
		return Damaged(s, "its inode size is impossible")
	case groups == 0, perGroup < minGroupBlocks, int(s.GroupBlockLog) != bits.Len64(perGroup-1), s.GroupBlockLog+s.BlockLog > maxGroupLog,
		s.DataBlocks > groups*perGroup, s.DataBlocks <= (groups-1)*perGroup, s.DataBlocks>>(maxVolumeLog-1-s.BlockLog) != 0:
		return Damaged(s, "its allocation groups do not add up")
	}
	return nil
}

// CheckFeatures refuses what cannot be read.
func (s *Superblock) CheckFeatures() error {
	if unknown := s.Incompat &^ knownIncompat; unknown != 0 {
		return &volume.UnsupportedError{What: fmt.Sprintf("XFS with the unknown features %#x", uint32(unknown))}
	}
	if !s.HasChecksums() && s.Version&directoryV2 == 0 {
		return &volume.UnsupportedError{What: "XFS with IRIX's version 1 directories"}
	}
	return nil
}

// HasChecksums reports whether the volume is of version 5.
func (s *Superblock) HasChecksums() bool { return s.Version&versionMask == 5 }

// Has reports whether a feature is on.
func (s *Superblock) Has(feature Incompat) bool { return s.Incompat&feature != 0 }

// FoldsCase reports whether the volume was made with version=ci.
func (s *Superblock) FoldsCase() bool { return s.Version&asciiCI != 0 }

// Size is the length of the data device, in bytes.
func (s *Superblock) Size() int64 { return int64(s.DataBlocks) << s.BlockLog }

// GroupOffset is where an allocation group starts, in bytes.
func (s *Superblock) GroupOffset(g Group) int64 { return int64(g) * int64(s.GroupBlocks) << s.BlockLog }

// BlockIn names a block of an allocation group.
func (s *Superblock) BlockIn(g Group, block uint32) FSBlock {
	if block >= s.GroupBlocks {
		return ^FSBlock(0)
	}
	return FSBlock(g)<<s.GroupBlockLog | FSBlock(block)
}

// Offset is where a run of blocks starts, in bytes. It fails unless the run lies within one allocation group.
func (s *Superblock) Offset(start FSBlock, count int64) (int64, bool) {
	g, within := start>>s.GroupBlockLog, int64(start&(1<<s.GroupBlockLog-1))
	if g >= FSBlock(s.GroupCount) || within+count > int64(s.GroupBlocks) {
		return 0, false
	}
	off := s.GroupOffset(Group(g)) + within<<s.BlockLog
	return off, off+count<<s.BlockLog <= s.Size()
}

// InodeOffset is where an inode is, in bytes.
func (s *Superblock) InodeOffset(n InodeNumber) (int64, bool) {
	off, ok := s.Offset(FSBlock(n>>s.PerBlockLog), 1)
	return off + int64(n&(1<<s.PerBlockLog-1))<<s.InodeLog, ok
}

// SplitInode gives a valid inode's allocation group, and its number within that.
func (s *Superblock) SplitInode(n InodeNumber) (Group, uint32) {
	shift := s.GroupBlockLog + s.PerBlockLog
	return Group(n >> shift), uint32(n & (1<<shift - 1))
}

// ClusterSize is how many bytes of inodes Linux reads and logs as one buffer.
func (s *Superblock) ClusterSize() int64 {
	const base = 8 << 10
	size := int64(base)
	if scaled := size << (s.InodeLog - minInodeLog); s.HasChecksums() && int64(s.InodeAlignment) >= scaled>>s.BlockLog {
		size = scaled
	}
	return max(size, int64(s.BlockSize))
}

// IsInternal reports whether the superblock keeps an inode for itself.
func (s *Superblock) IsInternal(n InodeNumber) bool {
	return n == s.RealtimeBitmap || n == s.RealtimeSummary || n == s.UserQuota || n == s.GroupQuota || n == s.ProjectQuota
}
