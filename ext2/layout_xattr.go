package ext2

// Extended attributes in the inode's spare room, or in a block that inodes share (attributes.rst).
const (
	xattrMagic           = 0xEA020000
	xattrHeaderSize      = 4
	xattrBlockHeaderSize = 32
	xattrEntrySize       = 16
	// maxXattrRefcount is how many inodes Linux lets share one block.
	maxXattrRefcount = 1024

	// struct ext4_xattr_header, of which an inode has only the first field
	hMagic    le32 = 0x0
	hRefcount le32 = 0x4
	hBlocks   le32 = 0x8
	hHash     le32 = 0xC
	hChecksum le32 = 0x10

	// struct ext4_xattr_entry, which the name follows
	eNameLen   u8   = 0x0
	eNameIndex u8   = 0x1
	eValueOffs le16 = 0x2
	eValueInum le32 = 0x4
	eValueSize le32 = 0x8
	eHash      le32 = 0xC
)

// xattrIndex stands for the start of an attribute's name.
type xattrIndex uint8

const (
	xattrIndexUser       xattrIndex = 1
	xattrIndexAccessACL  xattrIndex = 2
	xattrIndexDefaultACL xattrIndex = 3
	xattrIndexTrusted    xattrIndex = 4
	xattrIndexSecurity   xattrIndex = 6
	xattrIndexSystem     xattrIndex = 7
	xattrIndexHurd       xattrIndex = 10

	// inlineDataName is "system.data" without the prefix that the index stands for.
	inlineDataName = "data"
)

// An ACL's value (fs/ext4/acl.h): a version, then entries, of which only the named ones have an id.
const (
	aclVersion        = 1
	aclHeaderSize     = 4
	aclShortEntrySize = 4
	aclEntrySize      = 8

	aVersion le32 = 0x0
	aeTag    le16 = 0x0
	aePerm   le16 = 0x2
	aeID     le32 = 0x4
)
