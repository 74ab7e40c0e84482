package layout

import "sort"

// MaxTreeLevel is above the root of any sound B-tree.
const MaxTreeLevel = 16

// Records is an array of records of one size.
type Records struct {
	data []byte
	size int
}

// NewRecords fails unless count records fit in data.
func NewRecords(data []byte, count uint64, size int) (Records, bool) {
	if count > uint64(len(data)/size) {
		return Records{size: size}, false
	}
	return Records{data[:int(count)*size], size}, true
}

// Len counts the records.
func (r Records) Len() int { return len(r.data) / r.size }

// At returns one record.
func (r Records) At(i int) []byte { return r.data[i*r.size:][:r.size] }

// Search finds the first record that meets a condition, which all later ones must meet too.
func (r Records) Search(meets func(record []byte) bool) int {
	return sort.Search(r.Len(), func(i int) bool { return meets(r.At(i)) })
}

// TreeNode is a node of an extent or inode B-tree.
type TreeNode struct {
	// Level is zero for a leaf.
	Level int
	// Records are the keys, in a node that is no leaf.
	Records  Records
	pointers Records
}

// The sizes of records. Both trees have records of one size, and pointers as long as their keys.
const (
	ExtentSize     = recordSize
	extentKeySize  = 8
	recordSize     = 16
	chunkKeySize   = 4
	rootHeaderSize = 4
)

// treeNode takes the level and count, and the space for records. Pointers start halfway through that.
func treeNode(counts, body []byte, keySize int) (n TreeNode, ok bool) {
	count := uint64(be.Uint16(counts[2:]))
	if n.Level = int(be.Uint16(counts)); n.Level == 0 {
		n.Records, ok = NewRecords(body, count, recordSize)
		return n, ok
	}
	half := len(body) / (2 * keySize) * keySize
	n.Records, ok = NewRecords(body[:half], count, keySize)
	n.pointers, _ = NewRecords(body[half:], count, keySize)
	return n, ok && count > 0 && n.Level < MaxTreeLevel
}

// ExtentRoot decodes the root in a fork.
func ExtentRoot(area []byte) (TreeNode, bool) {
	if len(area) < rootHeaderSize {
		return TreeNode{}, false
	}
	n, ok := treeNode(area, area[rootHeaderSize:], extentKeySize)
	return n, ok && n.Level > 0
}

// ExtentNode decodes a block of the kind ExtentTree.
func (s *Superblock) ExtentNode(block []byte) (TreeNode, bool) {
	n, ok := treeNode(block[4:], block[s.HeaderSize(ExtentTree):], extentKeySize)
	return n, ok && n.Records.Len() > 0
}

// InodeNode decodes a block of the kind InodeTree.
func (s *Superblock) InodeNode(block []byte) (TreeNode, bool) {
	return treeNode(block[4:], block[s.HeaderSize(InodeTree):], chunkKeySize)
}

// ExtentChild is a pointer of an extent B-tree.
func (n TreeNode) ExtentChild(i int) FSBlock { return FSBlock(be.Uint64(n.pointers.At(i))) }

// InodeChild is a pointer of an inode B-tree, within its allocation group.
func (n TreeNode) InodeChild(i int) uint32 { return be.Uint32(n.pointers.At(i)) }

// Extent is struct xfs_bmbt_irec. First and Count are in blocks of the file.
type Extent struct {
	First, Count int64
	Start        FSBlock
	Unwritten    bool
}

// End is the file's block after the extent.
func (e Extent) End() int64 { return e.First + e.Count }

// Within cuts the extent to a range of the file's blocks. The count is not above zero if nothing is left.
func (e Extent) Within(first, end int64) Extent {
	first, end = max(first, e.First), min(end, e.End())
	return Extent{first, end - first, e.Start + FSBlock(first-e.First), e.Unwritten}
}

// DecodeExtent unpacks a flag, 54 bits of offset, 52 of block and 21 of length.
func DecodeExtent(record []byte) Extent {
	high, low := be.Uint64(record), be.Uint64(record[8:])
	return Extent{
		Unwritten: high>>63 != 0, First: int64(high << 1 >> 10),
		Start: FSBlock(high&(1<<9-1)<<43 | low>>21), Count: int64(low & (1<<21 - 1)),
	}
}

// Append packs the extent into a record.
func (e Extent) Append(to []byte) []byte {
	high := uint64(e.First)<<10>>1 | uint64(e.Start)>>43&(1<<9-1)
	if e.Unwritten {
		high |= 1 << 63
	}
	return be.AppendUint64(be.AppendUint64(to, high), uint64(e.Start)<<21|uint64(e.Count)&(1<<21-1))
}

// InodesPerChunk is how many inodes a record of the inode B-tree covers.
const InodesPerChunk = 64

// Chunk is struct xfs_inobt_rec.
type Chunk []byte

// First is the chunk's first inode, within its allocation group. A key has it too.
func (c Chunk) First() uint32 { return be.Uint32(c) }

// Uses reports whether an inode is in the chunk and allocated. The holes of a sparse chunk are marked as free.
func (c Chunk) Uses(inode uint32) bool {
	index := inode - c.First()
	return index < InodesPerChunk && be.Uint64(c[8:])>>index&1 == 0
}

// The sectors of an allocation group that hold its headers.
const (
	AGFSector = 1
	AGISector = 2
)

// InodeHeader is struct xfs_agi.
type InodeHeader []byte

// Counts gives the inodes in all chunks, and those of them that are free.
func (h InodeHeader) Counts() (all, free uint32) { return be.Uint32(h[16:]), be.Uint32(h[28:]) }

// Root gives the top block of the inode B-tree, and its level.
func (h InodeHeader) Root() (block uint32, level int) {
	return be.Uint32(h[20:]), int(be.Uint32(h[24:])) - 1
}

// SpaceHeader is struct xfs_agf.
type SpaceHeader []byte

// FreeBlocks counts as the superblock does: with the free list, and the B-trees that free space takes up.
func (h SpaceHeader) FreeBlocks() uint64 {
	return uint64(be.Uint32(h[48:])) + uint64(be.Uint32(h[52:])) + uint64(be.Uint32(h[60:]))
}
