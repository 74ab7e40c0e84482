package jbd2

import "encoding/binary"

// The on-disk format, with the names of the kernel's Documentation/filesystems/ext4/journal.rst. A
// field is its offset, typed by its width. Unlike the rest of ext4, it is big-endian.
type (
	u8   int
	be16 int
	be32 int
	be64 int
)

func (f u8) in(raw []byte) uint8    { return raw[f] }
func (f be16) in(raw []byte) uint16 { return binary.BigEndian.Uint16(raw[f:]) }
func (f be32) in(raw []byte) uint32 { return binary.BigEndian.Uint32(raw[f:]) }
func (f be64) in(raw []byte) uint64 { return binary.BigEndian.Uint64(raw[f:]) }

func (f be32) put(raw []byte, value uint32) { binary.BigEndian.PutUint32(raw[f:], value) }

const wordSize = 4

// struct journal_header_s, which starts every block but the copies.
const (
	magic      = 0xC03B3998
	headerSize = 12

	hMagic     be32 = 0x0
	hBlockType be32 = 0x4
	hSequence  be32 = 0x8

	typeDescriptor   = 1
	typeCommit       = 2
	typeSuperblockV1 = 3
	typeSuperblockV2 = 4
	typeRevoke       = 5
)

// struct journal_superblock_s. Version 1 ends with s_errno.
const (
	superblockSize = 1024

	sBlockSize       be32 = 0xC
	sMaxLen          be32 = 0x10
	sFirst           be32 = 0x14
	sSequence        be32 = 0x18
	sStart           be32 = 0x1C
	sErrno           be32 = 0x20
	sFeatureCompat   be32 = 0x24
	sFeatureIncompat be32 = 0x28
	sFeatureROCompat be32 = 0x2C
	sNumFCBlocks     be32 = 0x54
	sChecksum        be32 = 0xFC

	uuidStart, uuidSize = 0x30, 16

	compatChecksumV1 = 0x1
)

// incompat is s_feature_incompat.
type incompat uint32

const (
	incompatRevoke incompat = 1 << iota
	incompat64Bit
	incompatAsyncCommit
	incompatChecksumV2
	incompatChecksumV3
	incompatFastCommit

	knownIncompat = incompatFastCommit<<1 - 1
)

// struct journal_block_tag_s and journal_block_tag3_s, which keep the flags that exist in one place.
const (
	tagSize, tag3Size = 8, 16

	tBlockNr     be32 = 0x0
	tChecksum    be16 = 0x4
	tFlags       be16 = 0x6
	tBlockNrHigh be32 = 0x8
	t3Checksum   be32 = 0xC

	// flagEscape says that the block starts with the magic number, which its copy has zeros for.
	flagEscape   = 0x1
	flagSameUUID = 0x2
	flagLastTag  = 0x8
)

// struct jbd2_journal_revoke_header_s, which the numbers of blocks follow.
const (
	revokeHeaderSize = 16

	rCount be32 = 0xC
)

// struct commit_header.
const (
	commitHeaderSize = 0x3C

	hChecksumType u8   = 0xC
	hChecksumSize u8   = 0xD
	hChecksum     be32 = 0x10
	hCommitSec    be64 = 0x30

	checksumCRC32 = 1
)

// The first record of a fast commit is ext4's own, and little-endian: a tag, a length, features, and
// the transaction that it belongs to.
const (
	defaultFastBlocks = 256
	fastTagHead       = 9
	fastHeadSequence  = 8
)
