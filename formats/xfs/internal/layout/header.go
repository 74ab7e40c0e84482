package layout

import "hash/crc32"

// Castagnoli is the table of every checksum.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

var blankChecksum [4]byte

// Checksum is that of a structure whose own field, at an offset, counts as zero.
func Checksum(data []byte, at int) uint32 {
	sum := crc32.Update(0, Castagnoli, data[:at])
	sum = crc32.Update(sum, Castagnoli, blankChecksum[:])
	return crc32.Update(sum, Castagnoli, data[at+len(blankChecksum):])
}

// Kind describes the header of one kind of metadata block.
type Kind struct {
	// Name is for errors.
	Name string

	magicV4, magicV5 string
	sizeV4, sizeV5   int
	fields
}

// fields has the offsets by which a block of version 5 describes itself. Address and owner are zero if absent.
type fields struct{ magic, crc, address, lsn, uuid, owner int }

var (
	shortTreeFields = fields{crc: 52, address: 16, lsn: 24, uuid: 32}
	longTreeFields  = fields{crc: 64, address: 24, lsn: 32, uuid: 40, owner: 56}
	dirFields       = fields{crc: 4, address: 8, lsn: 16, uuid: 24, owner: 40}
	hashTreeFields  = fields{magic: 8, crc: 12, address: 16, lsn: 24, uuid: 32, owner: 48}
	remoteFields    = fields{crc: 12, address: 40, lsn: 48, uuid: 16, owner: 32}
)

// The kinds of block that are read.
var (
	Super       = &Kind{"superblock", SuperblockMagic, SuperblockMagic, 0, 0, fields{crc: 224, lsn: 240, uuid: 32}}
	AGF         = &Kind{"free space header", "XAGF", "XAGF", 0, 0, fields{crc: 216, lsn: 208, uuid: 64}}
	AGI         = &Kind{"inode header", "XAGI", "XAGI", 0, 0, fields{crc: 312, lsn: 320, uuid: 296}}
	InodeTree   = &Kind{"inode B-tree block", "IABT", "IAB3", 16, 56, shortTreeFields}
	ExtentTree  = &Kind{"extent B-tree block", "BMAP", "BMA3", 24, 72, longTreeFields}
	DirBlock    = &Kind{"directory block", "XD2B", "XDB3", 16, 64, dirFields}
	DirData     = &Kind{"directory block", "XD2D", "XDD3", 16, 64, dirFields}
	DirOnlyLeaf = &Kind{"directory index block", "\xd2\xf1", "\x3d\xf1", 16, 64, hashTreeFields}
	DirLeaf     = &Kind{"directory index block", "\xd2\xff", "\x3d\xff", 16, 64, hashTreeFields}
	HashNode    = &Kind{"index block", "\xfe\xbe", "\x3e\xbe", 16, 64, hashTreeFields}
	AttrLeaf    = &Kind{"attribute block", "\xfb\xee", "\x3b\xee", 32, 80, hashTreeFields}
	AttrValue   = &Kind{"attribute value block", "", "XARM", 0, 56, remoteFields}
	LinkTarget  = &Kind{"link target block", "", "XSLM", 0, 56, remoteFields}
)

// logged has the kinds that are read and that change only through the log, so that their LSN tells their age.
var logged = []*Kind{AGF, AGI, InodeTree, ExtentTree, DirBlock, DirData, LinkTarget, DirOnlyLeaf, DirLeaf, HashNode, AttrLeaf}

// Is reports whether a block, of at least a basic block, has a kind's magic number.
func (s *Superblock) Is(k *Kind, block []byte) bool {
	magic := k.magicV4
	if s.HasChecksums() {
		magic = k.magicV5
	}
	return string(block[k.magic:][:len(magic)]) == magic
}

// HeaderSize is where a kind's records start.
func (s *Superblock) HeaderSize(k *Kind) int {
	if s.HasChecksums() {
		return k.sizeV5
	}
	return k.sizeV4
}

// IsIntact reports whether a block has the right checksum, or needs none.
func (s *Superblock) IsIntact(k *Kind, block []byte) bool {
	return !s.HasChecksums() || Checksum(block, k.crc) == le.Uint32(block[k.crc:])
}

// Belongs reports whether a block was written for this volume at this offset, as far as it tells.
func (s *Superblock) Belongs(k *Kind, block []byte, off int64) bool {
	return !s.HasChecksums() ||
		UUID(block[k.uuid:]) == s.MetaUUID && (k.address == 0 || be.Uint64(block[k.address:]) == uint64(off/BasicBlock))
}

// IsOwnedBy reports whether a block was written for an inode, as far as it tells.
func (s *Superblock) IsOwnedBy(k *Kind, block []byte, owner InodeNumber) bool {
	return !s.HasChecksums() || k.owner == 0 || InodeNumber(be.Uint64(block[k.owner:])) == owner
}

// LastWritten is the LSN of the block that starts with a basic block, or zero if it has none.
func (s *Superblock) LastWritten(block []byte, off int64) LSN {
	if !s.HasChecksums() {
		return 0
	}
	if off == 0 {
		return LSN(be.Uint64(block[Super.lsn:]))
	}
	for _, k := range logged {
		if s.Is(k, block) && s.Belongs(k, block, off) {
			return LSN(be.Uint64(block[k.lsn:]))
		}
	}
	return 0
}

// RemoteHeader starts a block of an attribute's value or a link's target, in version 5.
type RemoteHeader []byte

// Holds reports whether the block has this part of the whole.
func (h RemoteHeader) Holds(offset, length int) bool {
	return be.Uint32(h[4:]) == uint32(offset) && be.Uint32(h[8:]) == uint32(length)
}
