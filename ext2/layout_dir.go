package ext2

const maxNameLength = 255

// struct ext4_dir_entry_2 (directory.rst), which the name follows. Without the filetype feature
// name_len has a high byte in place of the type, and it is always zero.
const (
	direntHeaderSize = 8
	minRecordSize    = 12
	// wholeBlockRecLen, like zero, stands for 65536, which rec_len cannot hold.
	wholeBlockRecLen = 0xFFFF

	deInode    le32 = 0x0
	deRecLen   le16 = 0x4
	deNameLen  u8   = 0x6
	deFileType u8   = 0x7
)

// direntTypes gives file_type for the top four bits of i_mode.
var direntTypes = [16]uint8{
	modeRegular: 1, modeDirectory: 2, modeCharDevice: 3, modeBlockDevice: 4, modeFIFO: 5, modeSocket: 6, modeSymlink: 7,
}

// struct ext4_dir_entry_tail: an unused record at the end of a leaf, holding its checksum.
const (
	leafTailSize     = 12
	leafTailFileType = 0xDE

	detChecksum le32 = 0x8
)

// An inline directory starts with its parent's number in place of the dot entries (inlinedata.rst).
const inlineParent le32 = 0x0

// struct dx_root and struct dx_node, which hide in the spare room of a record.
const (
	dxRootInfoSize = 8
	dxRootEntries  = 0x20
	dxNodeEntries  = 0x8
	dxEntrySize    = 8
	dxTailSize     = 8
	// dxBlockMask leaves out the top bits of an entry's block, which are reserved.
	dxBlockMask = 0x0FFFFFFF

	maxIndexLevels      = 2
	maxLargeIndexLevels = 3

	// struct dx_root_info, from the start of the block
	dxReservedZero   le32 = 0x18
	dxHashVersion    u8   = 0x1C
	dxInfoLength     u8   = 0x1D
	dxIndirectLevels u8   = 0x1E

	// struct dx_countlimit, which takes the place of the first entry's hash
	dxLimit le16 = 0x0
	dxCount le16 = 0x2

	// struct dx_entry
	dxHash  le32 = 0x0
	dxBlock le32 = 0x4

	// struct dx_tail
	dtReserved le32 = 0x0
	dtChecksum le32 = 0x4
)
