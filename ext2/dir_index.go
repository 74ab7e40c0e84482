package ext2

import (
	"sort"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
)

// hashLimit is the bound of an index's last leaf: above every name's hash.
const hashLimit = ^dirhash.Hash(0)

// isIndexNode reports whether a block is one unused record, as an inner node of an index is. So is
// a 64 KiB block of zeros, but that has no limit.
func isIndexNode(block []byte) bool {
	return deInode.in(block) == 0 && recordLength(block, len(block)) == len(block) && dxLimit.in(block[dxNodeEntries:]) != 0
}

// isIndexRoot reports whether a block holds only the dot entries, as the root of an index does.
func isIndexRoot(block []byte) bool {
	return recordLength(block, len(block)) == minRecordSize &&
		recordLength(block[minRecordSize:], len(block)) == len(block)-minRecordSize
}

// indexLevel is a place in one node of an index.
type indexLevel struct {
	entries []byte
	at      int
	// low and high are the keys on either side of the whole node.
	low, high dirhash.Hash
}

func (l *indexLevel) count() int { return len(l.entries) / dxEntrySize }

// key is the lower bound of an entry, and so the upper bound of the one before it.
func (l *indexLevel) key(i int) dirhash.Hash {
	switch i {
	case 0:
		return l.low
	case l.count():
		return l.high
	}
	return dirhash.Hash(dxHash.in(l.entries[i*dxEntrySize:]))
}

func (l *indexLevel) child() fileBlock {
	return fileBlock(dxBlock.in(l.entries[l.at*dxEntrySize:]) & dxBlockMask)
}

// index is a cursor over the leaves of a directory's hash tree, in order of hash.
type index struct {
	hasher dirhash.Hasher
	path   [maxLargeIndexLevels]indexLevel
	levels int
	steps  fileBlock
}

func (d *directory) indexDamage(problem string) error {
	return d.inode.number.damageIn("the directory index", problem)
}

func (s *superblock) indexLevelLimit() int {
	if has(s.incompat, incompatLargeDir) {
		return maxLargeIndexLevels
	}
	return maxIndexLevels
}

// indexCapacity is how many entries fit in a node whose entries begin at start.
func (s *superblock) indexCapacity(start int) int {
	if s.checksums() {
		return (s.blockSize - start - dxTailSize) / dxEntrySize
	}
	return (s.blockSize - start) / dxEntrySize
}

func (d *directory) openIndex() (index, error) {
	block, err := d.block(0)
	if err != nil {
		return index{}, err
	}
	s := &d.volume.super
	h, known := s.hasher(dirhash.Version(dxHashVersion.in(block)))
	h.Folds = d.foldsCase()
	x := index{hasher: h, levels: 1 + int(dxIndirectLevels.in(block))}
	if !known || !isIndexRoot(block) || dxReservedZero.in(block) != 0 || dxInfoLength.in(block) != dxRootInfoSize || x.levels > s.indexLevelLimit() {
		return index{}, d.indexDamage("its root has an impossible header")
	}
	x.path[0].high = hashLimit
	x.path[0].entries, err = d.indexEntries(block, dxRootEntries)
	return x, err
}

// checkIndexRoot is openIndex for a directory whose hash may need a key.
func (d *directory) checkIndexRoot() error {
	if !d.inode.encrypted() {
		_, err := d.openIndex()
		return err
	}
	block, err := d.block(0)
	if err == nil {
		_, err = d.indexEntries(block, dxRootEntries)
	}
	return err
}

// indexEntries checks a node whose entries begin at start, and returns those in use.
func (d *directory) indexEntries(block []byte, start int) ([]byte, error) {
	s := &d.volume.super
	limit, count := int(dxLimit.in(block[start:])), int(dxCount.in(block[start:]))
	if limit != s.indexCapacity(start) || count == 0 || count > limit {
		return nil, d.indexDamage("a node has an impossible count")
	}
	if s.checksums() {
		if sum, tail := d.indexChecksum(block, start); sum != crc.Sum32(dtChecksum.in(tail)) {
			return nil, d.indexDamage(wrongChecksum)
		}
	}
	return block[start:][:count*dxEntrySize], nil
}

// indexChecksum also returns the tail that holds it.
func (d *directory) indexChecksum(block []byte, start int) (sum crc.Sum32, tail []byte) {
	limit, count := int(dxLimit.in(block[start:])), int(dxCount.in(block[start:]))
	tail = block[start+limit*dxEntrySize:]
	return d.inode.seed.Bytes(block[:start+count*dxEntrySize]).Uint32(dtReserved.in(tail)).Uint32(0), tail
}

// seek moves to the first leaf that may hold a hash.
func (x *index) seek(d *directory, hash dirhash.Hash) error {
	for depth := range x.levels {
		if depth > 0 {
			if err := x.enter(d, depth); err != nil {
				return err
			}
		}
		l := &x.path[depth]
		l.at = sort.Search(l.count()-1, func(i int) bool { return l.key(i+1) > hash })
	}
	return x.checkLeaf(d)
}

// advance moves to the next leaf, if there is one.
func (x *index) advance(d *directory) (bool, error) {
	depth := x.levels - 1
	for x.path[depth].at+1 == x.path[depth].count() {
		if depth--; depth < 0 {
			return false, nil
		}
	}
	if x.steps++; x.steps >= d.blocks {
		return false, d.indexDamage("it has more leaves than the directory has blocks")
	}
	x.path[depth].at++
	for depth++; depth < x.levels; depth++ {
		if err := x.enter(d, depth); err != nil {
			return false, err
		}
	}
	return true, x.checkLeaf(d)
}

// enter loads the node that the level above points at.
func (x *index) enter(d *directory, depth int) error {
	above := &x.path[depth-1]
	block, err := d.block(above.child())
	if err != nil {
		return err
	}
	if !isIndexNode(block) {
		return d.indexDamage("it points at a block that is no node")
	}
	entries, err := d.indexEntries(block, dxNodeEntries)
	x.path[depth] = indexLevel{entries: entries, low: above.key(above.at), high: above.key(above.at + 1)}
	return err
}

func (x *index) checkLeaf(d *directory) error {
	if low, high := x.bounds(); low > high || x.leaf() == 0 {
		return d.indexDamage("its entries are out of order, or point at the root")
	}
	return nil
}

func (x *index) leaf() fileBlock { return x.path[x.levels-1].child() }

// bounds says that the names in the leaf have hashes from low up to, and not including, high.
func (x *index) bounds() (low, high dirhash.Hash) {
	l := &x.path[x.levels-1]
	return l.key(l.at) &^ dirhash.Continued, l.key(l.at + 1)
}

// eachName visits the names in the leaf with their hashes, and checks that they belong there.
func (x *index) eachName(d *directory, visit func(record, dirhash.Hash)) error {
	low, high := x.bounds()
	misplaced := false
	err := d.eachName(x.leaf(), func(r record) bool {
		hash := x.hasher.Sum(r.name)
		if misplaced = hash < low || hash >= high; !misplaced {
			visit(r, hash)
		}
		return !misplaced
	})
	if misplaced {
		return d.indexDamage("a name is in the wrong leaf")
	}
	return err
}
