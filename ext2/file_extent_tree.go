package ext2

import (
	"bytes"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	rootExtents = (iBlockSize - extentHeaderSize) / extentEntrySize
	// Up to maxPacked siblings are kept in as few blocks as can hold them, which is the only shape
	// that e2fsck does not offer to optimise. More than that share entries only with their neighbours.
	maxPacked = 16
)

// extentTree is the way from the root of an inode's tree to one leaf. It serves for one change.
type extentTree struct {
	*dirtyInode
	// path starts at the root, which is level zero.
	path  [maxExtentDepth + 1]extentNode
	depth int
}

type extentNode struct {
	entries extentEntries
	// end bounds the blocks of the file that the parent gives the node.
	end fileBlock
	// at is the entry that the path follows.
	at int
}

// openTree finds the leaf that has a block, or should get it.
func (d *dirtyInode) openTree(at fileBlock) (t extentTree, err error) {
	root := iBlock.in(d.inode.raw)
	t = extentTree{dirtyInode: d, depth: int(ehDepth.in(root))}
	if t.depth > maxExtentDepth {
		return t, d.damage("it is too deep")
	}
	t.path[0], err = t.decode(root, 0, 0, fileBlockLimit)
	for level := 0; level < t.depth && err == nil; level++ {
		node := &t.path[level]
		node.at = max(node.entries.after(at)-1, 0)
		t.path[level+1], err = t.child(level, node.at)
	}
	return t, err
}

func (t *extentTree) decode(raw []byte, level int, start, end fileBlock) (extentNode, error) {
	entries, err := t.decodeExtentNode(raw, uint16(t.depth-level), start, end)
	return extentNode{entries: entries, end: end}, err
}

// child reads a node that the path's node at a level points at.
func (t *extentTree) child(level, i int) (extentNode, error) {
	parent := &t.path[level]
	raw, err := t.follow(parent.entries.child(i))
	if err != nil {
		return extentNode{}, err
	}
	end := parent.end
	if i+1 < parent.entries.count() {
		end = parent.entries.key(i + 1)
	}
	return t.decode(raw, level+1, parent.entries.key(i), end)
}

func (t *extentTree) capacity() int {
	return (t.e.super.blockSize - extentHeaderSize) / extentEntrySize
}

// store gives the path's node at a level other entries, which may be none or too many, and reshapes
// the tree above it to suit. The entries must not be part of a block.
func (t *extentTree) store(level int, entries extentEntries) error {
	if level == 0 {
		return t.storeRoot(entries)
	}
	parent := &t.path[level-1]
	fits := entries.count() > 0 && entries.count() <= t.capacity()
	if fits && entries.count() >= t.path[level].entries.count() {
		return t.storeInPlace(level, entries)
	}
	from, to := 0, parent.entries.count()
	if to > maxPacked {
		from, to = max(parent.at-1, 0), min(parent.at+2, to)
	}
	all := make(extentEntries, 0, (to-from+1)*t.e.super.blockSize)
	for i := from; i < to; i++ {
		if i == parent.at {
			all = append(all, entries...)
			continue
		}
		sibling, err := t.child(level-1, i)
		if err != nil {
			return err
		}
		all = append(all, sibling.entries...)
	}
	if fits && all.count() > max((to-from-1)*t.capacity(), rootExtents) {
		return t.storeInPlace(level, entries)
	}
	indexes, err := t.redistribute(level, all, parent.entries.part(from, to), parent.at+1 == parent.entries.count())
	if err != nil {
		return err
	}
	return t.store(level-1, parent.entries.replaced(from, to, indexes))
}

func (t *extentTree) storeInPlace(level int, entries extentEntries) error {
	parent := &t.path[level-1]
	n := parent.entries.child(parent.at)
	if err := t.rewrite(n, t.depth-level, entries); err != nil || entries.key(0) == parent.entries.key(parent.at) {
		return err
	}
	return t.store(level-1, parent.entries.replaced(parent.at, parent.at+1, extentEntries{}.withIndex(entries.key(0), n)))
}

// redistribute puts entries into as few nodes as can hold them, using those of old first, and returns their
// indexes. If the file is changing at its end, all the spare room goes there.
func (t *extentTree) redistribute(level int, all, old extentEntries, atEnd bool) (indexes extentEntries, err error) {
	nodes := (all.count() + t.capacity() - 1) / t.capacity()
	for i := 0; i < nodes && err == nil; i++ {
		count := all.count() / (nodes - i)
		if atEnd {
			count = min(all.count(), t.capacity())
		}
		var n blockNumber
		if i < old.count() {
			n = old.child(i)
			err = t.rewrite(n, t.depth-level, all.part(0, count))
		} else {
			n, err = t.addNode(t.depth-level, all.part(0, count))
		}
		indexes, all = indexes.withIndex(all.key(0), n), all.part(count, all.count())
	}
	for i := nodes; i < old.count() && err == nil; i++ {
		err = t.release(span{old.child(i), old.child(i) + 1})
	}
	return indexes, err
}

// storeRoot deepens the tree if the root overflows, and makes it as shallow as it can otherwise.
func (t *extentTree) storeRoot(entries extentEntries) error {
	depth := t.depth
	if entries.count() > rootExtents {
		if depth == maxExtentDepth {
			return volume.ErrTooBig
		}
		n, err := t.addNode(depth, entries)
		encodeExtentNode(iBlock.in(t.inode.raw), depth+1, extentEntries{}.withIndex(entries.key(0), n))
		return err
	}
	for ; depth > 0 && entries.count() == 1; depth-- {
		n := entries.child(0)
		raw, err := t.follow(n)
		if err != nil {
			return err
		}
		only, err := t.decodeExtentNode(raw, uint16(depth-1), entries.key(0), fileBlockLimit)
		if err != nil {
			return err
		}
		if only.count() > rootExtents {
			break
		}
		if err := t.release(span{n, n + 1}); err != nil {
			return err
		}
		entries = slices.Clone(only)
	}
	if entries.count() == 0 {
		depth = 0
	}
	encodeExtentNode(iBlock.in(t.inode.raw), depth, entries)
	return nil
}

func (t *extentTree) addNode(depth int, entries extentEntries) (blockNumber, error) {
	n, block, err := t.newBlock()
	if err == nil {
		t.encodeBlock(block, depth, entries)
	}
	return n, err
}

func (t *extentTree) rewrite(n blockNumber, depth int, entries extentEntries) error {
	block, err := t.follow(n)
	if err != nil || int(ehEntries.in(block)) == entries.count() && bytes.HasPrefix(block[extentHeaderSize:], entries) {
		return err
	}
	if block, err = t.e.editBlock(t.inode.number, n); err == nil {
		t.encodeBlock(block, depth, entries)
	}
	return err
}

func (t *extentTree) encodeBlock(block []byte, depth int, entries extentEntries) {
	if encodeExtentNode(block, depth, entries); t.e.super.checksums() {
		tail := le32(extentHeaderSize + t.capacity()*extentEntrySize)
		tail.put(block, uint32(t.inode.seed.Bytes(block[:tail])))
	}
}

func encodeExtentNode(node []byte, depth int, entries extentEntries) {
	ehMagic.put(node, extentMagic)
	ehEntries.put(node, uint16(entries.count()))
	ehMax.put(node, uint16((len(node)-extentHeaderSize)/extentEntrySize))
	ehDepth.put(node, uint16(depth))
	clear(node[extentHeaderSize+copy(node[extentHeaderSize:], entries):])
}
