package ext2

const (
	superblockOffset = 1024
	superblockSize   = 1024
	superblockMagic  = 0xEF53

	minBlockShift   = 10
	maxBlockShift   = 16
	maxClusterShift = 30

	goodOldRevision = 0
	dynamicRevision = 1
	creatorLinux    = 0
	creatorHurd     = 1
	checksumCRC32C  = 1
	encodingUTF8v12 = 1
	encodingStrict  = 0x1
)

// struct ext4_super_block (super.rst).
const (
	sInodesCount       le32 = 0x0
	sBlocksCountLo     le32 = 0x4
	sRBlocksCountLo    le32 = 0x8
	sFreeBlocksCountLo le32 = 0xC
	sFreeInodesCount   le32 = 0x10
	sFirstDataBlock    le32 = 0x14
	sLogBlockSize      le32 = 0x18
	sLogClusterSize    le32 = 0x1C
	sBlocksPerGroup    le32 = 0x20
	sClustersPerGroup  le32 = 0x24
	sInodesPerGroup    le32 = 0x28
	sWtime             le32 = 0x30
	sMagic             le16 = 0x38
	sState             le16 = 0x3A
	sCreatorOS         le32 = 0x48
	sRevLevel          le32 = 0x4C
	sDefResuid         le16 = 0x50
	sDefResgid         le16 = 0x52
	sFirstIno          le32 = 0x54
	sInodeSize         le16 = 0x58
	sBlockGroupNr      le16 = 0x5A
	sFeatureCompat     le32 = 0x5C
	sFeatureIncompat   le32 = 0x60
	sFeatureROCompat   le32 = 0x64
	sReservedGDTBlocks le16 = 0xCE
	sJournalInum       le32 = 0xE0
	sLastOrphan        le32 = 0xE8
	sDefHashVersion    u8   = 0xFC
	sDescSize          le16 = 0xFE
	sFirstMetaBG       le32 = 0x104
	sMkfsTime          le32 = 0x108
	sBlocksCountHi     le32 = 0x150
	sRBlocksCountHi    le32 = 0x154
	sFreeBlocksCountHi le32 = 0x158
	sWantExtraIsize    le16 = 0x15E
	sFlags             le32 = 0x160
	sChecksumType      u8   = 0x175
	sUsrQuotaInum      le32 = 0x240
	sGrpQuotaInum      le32 = 0x244
	sPrjQuotaInum      le32 = 0x26C
	sChecksumSeed      le32 = 0x270
	sWtimeHi           u8   = 0x274
	sMkfsTimeHi        u8   = 0x276
	sEncoding          le16 = 0x27C
	sEncodingFlags     le16 = 0x27E
	sOrphanFileInum    le32 = 0x280
	sChecksum          le32 = 0x3FC
)

var (
	sUUID       = array{0x68, 16}
	sVolumeName = array{0x78, 16}
	sHashSeed   = array{0xEC, 16}
	sMountOpts  = array{0x200, 64}
	sBackupBGs  = array{0x24C, 8}
)

// superState is s_state.
type superState uint16

const (
	stateValid   superState = 0x1
	stateError   superState = 0x2
	stateOrphans superState = 0x4
)

// superFlags is s_flags.
type superFlags uint32

const (
	flagSignedHash   superFlags = 0x1
	flagUnsignedHash superFlags = 0x2
)

// compat is s_feature_compat: features that a driver may ignore.
type compat uint32

const (
	compatHasJournal   compat = 0x4
	compatExtAttr      compat = 0x8
	compatResizeInode  compat = 0x10
	compatDirIndex     compat = 0x20
	compatSparseSuper2 compat = 0x200
	compatOrphanFile   compat = 0x1000
)

// incompat is s_feature_incompat: features that a driver must know in order to read.
type incompat uint32

const (
	incompatCompression incompat = 0x1
	incompatFiletype    incompat = 0x2
	incompatRecover     incompat = 0x4
	incompatJournalDev  incompat = 0x8
	incompatMetaBG      incompat = 0x10
	incompatExtents     incompat = 0x40
	incompat64Bit       incompat = 0x80
	incompatMMP         incompat = 0x100
	incompatFlexBG      incompat = 0x200
	incompatEAInode     incompat = 0x400
	incompatDirData     incompat = 0x1000
	incompatCsumSeed    incompat = 0x2000
	incompatLargeDir    incompat = 0x4000
	incompatInlineData  incompat = 0x8000
	incompatEncrypt     incompat = 0x10000
	incompatCasefold    incompat = 0x20000
)

// roCompat is s_feature_ro_compat: features that a driver must know in order to write.
type roCompat uint32

const (
	roSparseSuper   roCompat = 0x1
	roLargeFile     roCompat = 0x2
	roBtreeDir      roCompat = 0x4
	roHugeFile      roCompat = 0x8
	roGDTCsum       roCompat = 0x10
	roDirNlink      roCompat = 0x20
	roExtraIsize    roCompat = 0x40
	roHasSnapshot   roCompat = 0x80
	roQuota         roCompat = 0x100
	roBigalloc      roCompat = 0x200
	roMetadataCsum  roCompat = 0x400
	roReplica       roCompat = 0x800
	roReadOnly      roCompat = 0x1000
	roProject       roCompat = 0x2000
	roSharedBlocks  roCompat = 0x4000
	roVerity        roCompat = 0x8000
	roOrphanPresent roCompat = 0x10000
)

const (
	descriptorSize32  = 32
	descriptorSize64  = 64
	maxDescriptorSize = 1024
)

// struct ext4_group_desc (group_descr.rst). The high halves exist only with the 64bit feature.
const (
	bgFlags    le16 = 0x12
	bgChecksum le16 = 0x1E
)

var (
	bgBlockBitmap     = address{0x0, 0x20}
	bgInodeBitmap     = address{0x4, 0x24}
	bgInodeTable      = address{0x8, 0x28}
	bgFreeBlocksCount = halves{0xC, 0x2C}
	bgFreeInodesCount = halves{0xE, 0x2E}
	bgUsedDirsCount   = halves{0x10, 0x30}
	bgBlockBitmapCsum = halves{0x18, 0x38}
	bgInodeBitmapCsum = halves{0x1A, 0x3A}
	bgItableUnused    = halves{0x1C, 0x32}
)

// groupFlags is bg_flags.
type groupFlags uint16

const (
	groupInodeUninit groupFlags = 0x1
	groupBlockUninit groupFlags = 0x2
)
