package ext2

import (
	"sort"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
)

// extentEntries is the entries in use of an extent node, at any depth.
type extentEntries []byte

func (e extentEntries) count() int         { return len(e) / extentEntrySize }
func (e extentEntries) entry(i int) []byte { return e[i*extentEntrySize:][:extentEntrySize] }

// key is the first block that an entry covers. Indexes and extents keep it in the same place.
func (e extentEntries) key(i int) fileBlock { return fileBlock(eiBlock.in(e.entry(i))) }

// after finds the first entry that starts after a block.
func (e extentEntries) after(at fileBlock) int {
	return sort.Search(e.count(), func(i int) bool { return e.key(i) > at })
}

// child is the node that an index points at.
func (e extentEntries) child(i int) blockNumber {
	return blockNumber(eiLeafHi.in(e.entry(i)))<<32 | blockNumber(eiLeafLo.in(e.entry(i)))
}

// extent is one entry of a leaf.
type extent struct {
	first, end fileBlock
	start      blockNumber
	unwritten  bool
}

func (e extentEntries) extent(i int) extent {
	raw := e.entry(i)
	first, length := fileBlock(eeBlock.in(raw)), fileBlock(eeLen.in(raw))
	unwritten := length > maxWrittenLength
	if unwritten {
		length -= maxWrittenLength
	}
	return extent{first, first + length, blockNumber(eeStartHi.in(raw))<<32 | blockNumber(eeStartLo.in(raw)), unwritten}
}

func (e extentEntries) runAt(at, limit fileBlock) run {
	next := e.after(at)
	if next > 0 {
		if x := e.extent(next - 1); at < x.end {
			start, count := x.start+blockNumber(at-x.first), min(limit, x.end-at)
			if x.unwritten {
				return run{unwritten: start, count: count}
			}
			return run{start: start, count: count}
		}
	}
	if next < e.count() {
		limit = min(limit, e.key(next)-at)
	}
	return run{count: limit}
}

// descendExtents finds the leaf that covers a block, or the hole in its place. The depth falls at
// each step, so a tree that loops is caught.
func (m *blockMap) descendExtents(at fileBlock) error {
	node := iBlock.in(m.inode.raw)
	depth := ehDepth.in(node)
	if depth > maxExtentDepth {
		return m.damage("it is too deep")
	}
	for start, end := fileBlock(0), fileBlockLimit; ; depth-- {
		entries, err := m.decodeExtentNode(node, depth, start, end)
		if err != nil {
			return err
		}
		if depth == 0 {
			m.leaf, m.leafStart, m.leafEnd = entries, start, end
			return nil
		}
		next := entries.after(at)
		if next < entries.count() {
			end = entries.key(next)
		}
		if next == 0 {
			m.leaf, m.leafStart, m.leafEnd = nil, start, end
			return nil
		}
		start = entries.key(next - 1)
		if node, err = m.follow(entries.child(next - 1)); err != nil {
			return err
		}
	}
}

// decodeExtentNode checks a node to which its parent gives the blocks from start up to end.
func (m *blockMap) decodeExtentNode(node []byte, depth uint16, start, end fileBlock) (extentEntries, error) {
	count, room := int(ehEntries.in(node)), int(ehMax.in(node))
	// No block size is a multiple of the entry size, so entries that fit leave room for the tail.
	tail := extentHeaderSize + room*extentEntrySize
	if ehMagic.in(node) != extentMagic || ehDepth.in(node) != depth || tail > len(node) || count > room || count == 0 && depth > 0 {
		return nil, m.damage("a node has an impossible header")
	}
	inBlock := len(node) > iBlockSize
	if inBlock && m.volume.super.checksums() && m.inode.seed.Bytes(node[:tail]) != crc.Sum32(le32(tail).in(node)) {
		return nil, m.damage(wrongChecksum)
	}
	entries := extentEntries(node[extentHeaderSize:][:count*extentEntrySize])
	if !entries.orderedWithin(start, end, depth == 0) {
		return nil, m.damage("its entries are empty, overlap or are out of order")
	}
	return entries, nil
}

// orderedWithin checks that the entries rise, and keep to the range that their parent gives them.
func (e extentEntries) orderedWithin(start, end fileBlock, leaf bool) bool {
	for i := range e.count() {
		first := e.key(i)
		if first < start {
			return false
		}
		start = first + 1
		if leaf {
			x := e.extent(i)
			if x.end == first || x.start == 0 {
				return false
			}
			start = x.end
		}
	}
	return start <= end
}
