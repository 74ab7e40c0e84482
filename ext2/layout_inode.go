package ext2

const (
	rootInode         inodeNumber = 2
	resizeInode       inodeNumber = 7
	goodOldFirstInode inodeNumber = 11
	goodOldInodeSize              = 128
	// sectorSize is the usual unit of i_blocks.
	sectorSize = 512
)

// struct ext4_inode (inodes.rst). Fields past i_extra_isize exist only where it covers them.
const (
	iMode        le16 = 0x0
	iUID         le16 = 0x2
	iSizeLo      le32 = 0x4
	iAtime       le32 = 0x8
	iCtime       le32 = 0xC
	iMtime       le32 = 0x10
	iDtime       le32 = 0x14
	iGID         le16 = 0x18
	iLinksCount  le16 = 0x1A
	iBlocksLo    le32 = 0x1C
	iFlags       le32 = 0x20
	iGeneration  le32 = 0x64
	iFileACLLo   le32 = 0x68
	iSizeHigh    le32 = 0x6C
	iBlocksHigh  le16 = 0x74
	iFileACLHigh le16 = 0x76
	iUIDHigh     le16 = 0x78
	iGIDHigh     le16 = 0x7A
	iChecksumLo  le16 = 0x7C
	iExtraIsize  le16 = 0x80
	iChecksumHi  le16 = 0x82
	iCtimeExtra  le32 = 0x84
	iMtimeExtra  le32 = 0x88
	iAtimeExtra  le32 = 0x8C
	iCrtime      le32 = 0x90
	iCrtimeExtra le32 = 0x94
	iProjid      le32 = 0x9C

	// usualExtraIsize covers every field that Linux knows.
	usualExtraIsize = 32
)

const iBlockSize = 60

var iBlock = array{0x28, iBlockSize}

// A time's extra word holds two more bits of seconds, and the nanoseconds above them.
const (
	epochBits = 2
	epochMask = 1<<epochBits - 1
)

// The file types in the top four bits of i_mode.
const (
	modeTypeShift = 12

	modeFIFO        = 0x1
	modeCharDevice  = 0x2
	modeDirectory   = 0x4
	modeBlockDevice = 0x6
	modeRegular     = 0x8
	modeSymlink     = 0xA
	modeSocket      = 0xC
)

// inodeFlags is i_flags.
type inodeFlags uint32

const (
	inodeSync        inodeFlags = 0x8
	inodeImmutable   inodeFlags = 0x10
	inodeAppend      inodeFlags = 0x20
	inodeNoDump      inodeFlags = 0x40
	inodeNoAtime     inodeFlags = 0x80
	inodeEncrypt     inodeFlags = 0x800
	inodeIndex       inodeFlags = 0x1000
	inodeJournalData inodeFlags = 0x4000
	inodeDirSync     inodeFlags = 0x10000
	inodeHugeFile    inodeFlags = 0x40000
	inodeExtents     inodeFlags = 0x80000
	inodeEAInode     inodeFlags = 0x200000
	inodeInlineData  inodeFlags = 0x10000000
	inodeProjInherit inodeFlags = 0x20000000
	inodeCasefold    inodeFlags = 0x40000000
)

// i_block of a device: the 16-bit number, or zero and then the 32-bit one.
const (
	deviceOld le32 = 0x0
	deviceNew le32 = 0x4

	maxMajor = 1<<12 - 1
	maxMinor = 1<<20 - 1
)

// i_block as a block map (blockmap.rst): direct pointers, then one for each level of indirection.
const (
	directBlocks   = 12
	maxIndirection = 3
)

// i_block and tree blocks as extent nodes (ifork.rst): a header, entries, and in blocks a checksum.
const (
	extentMagic      = 0xF30A
	extentHeaderSize = 12
	extentEntrySize  = 12
	maxExtentDepth   = 5
	// maxWrittenLength is the largest ee_len of a written extent. Unwritten ones add it to theirs.
	maxWrittenLength = 32768

	// struct ext4_extent_header
	ehMagic   le16 = 0x0
	ehEntries le16 = 0x2
	ehMax     le16 = 0x4
	ehDepth   le16 = 0x6

	// struct ext4_extent_idx
	eiBlock  le32 = 0x0
	eiLeafLo le32 = 0x4
	eiLeafHi le16 = 0x8

	// struct ext4_extent
	eeBlock   le32 = 0x0
	eeLen     le16 = 0x4
	eeStartHi le16 = 0x6
	eeStartLo le32 = 0x8
)

// struct ext4_orphan_block_tail, which ends each block of the orphan file (orphan.rst).
const (
	orphanMagic    = 0x0B10CA04
	orphanTailSize = 8

	obMagic    le32 = 0x0
	obChecksum le32 = 0x4
)
