package ext2

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
	"github.com/imgnfs/imgnfs/volume"
)

// copyEntries returns the names in a block, apart from the block.
func (d *dirtyInode) copyEntries(at fileBlock) ([]entry, error) {
	block, err := d.block(at)
	if err != nil {
		return nil, err
	}
	block = bytes.Clone(block)
	entries := make([]entry, 0, len(block)/(2*minRecordSize))
	err = d.eachName(at, func(r record) bool {
		raw := block[r.offset:]
		entries = append(entries, entry{name: raw[direntHeaderSize:][:len(r.name)], inode: r.inode, fileType: deFileType.in(raw)})
		return true
	})
	return entries, err
}

// startIndex moves the names of a directory of one block to a leaf, and makes that block the root.
func (d *dirtyInode) startIndex() error {
	s := &d.e.super
	parent, err := d.parent()
	if err != nil {
		return err
	}
	entries, err := d.copyEntries(0)
	if err != nil {
		return err
	}
	leaf, err := d.addLeaf(entries...)
	if err != nil {
		return err
	}
	d.setFlags(d.inode.flags | inodeIndex)
	dot, dotDot := s.entryFor(".", &d.inode), s.entryFor("..", &d.inode)
	dotDot.inode = parent
	err = d.editAt(0, func(block []byte) {
		clear(block)
		dot.encode(block[:minRecordSize])
		dotDot.encode(block[minRecordSize:])
		dxHashVersion.put(block, uint8(s.defaultHasher().Algorithm))
		dxInfoLength.put(block, dxRootInfoSize)
		d.encodeIndexNode(block, dxRootEntries, indexEntry(0, leaf))
	})
	if err != nil || has(superFlags(sFlags.in(s.raw)), flagSignedHash|flagUnsignedHash) {
		return err
	}
	// Or a machine whose char is unsigned would decide otherwise when it mounts the volume.
	return d.e.editSuperblock(func(raw []byte) { sFlags.put(raw, sFlags.in(raw)|uint32(flagSignedHash)) })
}

func (d *dirtyInode) addIndexed(e *entry) error {
	x, err := d.openIndex()
	if err != nil {
		return err
	}
	e.hash = x.hasher.Sum(e.name)
	if err := x.seek(&d.directory, e.hash); err != nil {
		return err
	}
	// Without checksums, a leaf that another system emptied can look like a node.
	if block, err := d.block(x.leaf()); err != nil || isIndexNode(block) && (d.e.super.checksums() || x.passes(x.leaf())) {
		return cmp.Or(err, d.indexDamage("it has a node in the place of a leaf"))
	}
	if stored, err := d.fillGap(x.leaf(), e); stored || err != nil {
		return err
	}
	return d.splitLeaf(&x, e)
}

// passes reports whether the way to the leaf goes through a block.
func (x *index) passes(at fileBlock) bool {
	return slices.ContainsFunc(x.path[:x.levels-1], func(l indexLevel) bool { return l.child() == at })
}

// splitLeaf adds an entry to a leaf that has no gap for it. Closing the gaps may be enough.
func (d *dirtyInode) splitLeaf(x *index, e *entry) error {
	entries, err := d.copyEntries(x.leaf())
	if err != nil {
		return err
	}
	total := e.size()
	low, high := x.bounds()
	for i := range entries {
		old := &entries[i]
		if old.hash, total = x.hasher.Sum(old.name), total+old.size(); old.hash < low || old.hash >= high {
			return d.indexDamage("a name is in the wrong leaf")
		}
	}
	entries = append(entries, *e)
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.hash, b.hash) })
	stay := len(entries)
	if total > d.e.super.leafRoom() {
		stay = 0
		for size := 0; size < total/2 && stay < len(entries)-1; stay++ {
			size += entries[stay].size()
		}
	}
	if err := d.editAt(x.leaf(), func(block []byte) { d.packLeaf(block, entries[:stay]) }); err != nil || stay == len(entries) {
		return err
	}
	key := entries[stay].hash
	if key == entries[stay-1].hash {
		key |= dirhash.Continued
	}
	leaf, err := d.addLeaf(entries[stay:]...)
	if err != nil {
		return err
	}
	return d.insertKey(x, x.levels-1, key, leaf)
}

func indexEntry(key dirhash.Hash, child fileBlock) []byte {
	raw := make([]byte, dxEntrySize)
	dxHash.put(raw, uint32(key))
	dxBlock.put(raw, uint32(child))
	return raw
}

// insertKey adds a child after the one that the path follows at a depth, splitting nodes upwards.
func (d *dirtyInode) insertKey(x *index, depth int, key dirhash.Hash, child fileBlock) error {
	s, level := &d.e.super, &x.path[depth]
	after := (level.at + 1) * dxEntrySize
	entries := slices.Concat(level.entries[:after], indexEntry(key, child), level.entries[after:])
	if depth == 0 {
		return d.storeIndexRoot(x, entries)
	}
	stay := len(entries)
	if count := len(entries) / dxEntrySize; count > s.indexCapacity(dxNodeEntries) {
		stay = count / 2 * dxEntrySize
	}
	err := d.editAt(x.path[depth-1].child(), func(block []byte) { d.encodeIndexNode(block, dxNodeEntries, entries[:stay]) })
	if err != nil || stay == len(entries) {
		return err
	}
	node, err := d.addIndexNode(entries[stay:])
	if err != nil {
		return err
	}
	return d.insertKey(x, depth-1, dirhash.Hash(dxHash.in(entries[stay:])), node)
}

// storeIndexRoot adds a level if the entries do not fit. A node has room for more than the root.
func (d *dirtyInode) storeIndexRoot(x *index, entries []byte) error {
	s, levels := &d.e.super, x.levels
	if len(entries)/dxEntrySize > s.indexCapacity(dxRootEntries) {
		if levels++; levels > s.indexLevelLimit() {
			return volume.ErrNoSpace
		}
		node, err := d.addIndexNode(entries)
		if err != nil {
			return err
		}
		entries = indexEntry(0, node)
	}
	return d.editAt(0, func(block []byte) {
		dxIndirectLevels.put(block, uint8(levels-1))
		d.encodeIndexNode(block, dxRootEntries, entries)
	})
}

func (d *dirtyInode) addIndexNode(entries []byte) (fileBlock, error) {
	at, block, err := d.grow()
	if err == nil {
		putRecordLength(block, len(block))
		d.encodeIndexNode(block, dxNodeEntries, entries)
	}
	return at, err
}

func (d *dirtyInode) encodeIndexNode(block []byte, start int, entries []byte) {
	clear(block[start+copy(block[start:], entries):])
	dxLimit.put(block[start:], uint16(d.e.super.indexCapacity(start)))
	dxCount.put(block[start:], uint16(len(entries)/dxEntrySize))
	d.setIndexChecksum(block, start)
}

func (d *dirtyInode) setIndexChecksum(block []byte, start int) {
	if d.e.super.checksums() {
		sum, tail := d.indexChecksum(block, start)
		dtChecksum.put(tail, uint32(sum))
	}
}
