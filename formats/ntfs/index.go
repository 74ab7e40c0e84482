package ntfs

import (
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/formats/internal/walk"
)

const (
	// directoryIndex names the attributes of a directory's B-tree.
	directoryIndex    = "$I30"
	maxIndexBlockSize = 64 << 10
	// maxIndexDepth is ample for 2^32 of the longest names.
	maxIndexDepth = 24
	minKeyedEntry = indexEntrySize + fileNameSize
)

// indexNode is a node whose entries have been checked, with their offsets for a binary search.
type indexNode struct {
	header  indexHeader
	offsets []byte
}

func (n indexNode) count() int { return len(n.offsets) / 2 }

func (n indexNode) entry(i int) indexEntry { return indexEntry(n.header[le.Uint16(n.offsets[2*i:]):]) }

// appendOffsets checks a node's entries, and returns nil if they are malformed.
func appendOffsets(offsets []byte, h indexHeader) []byte {
	if h.end() > uint32(len(h)) || h.firstEntry() > h.end() {
		return nil
	}
	for at, end := int(h.firstEntry()), int(h.end()); end-at >= indexEntrySize; {
		e := indexEntry(h[at:end])
		keyEnd := e.length()
		if e.hasChild() {
			keyEnd -= childSize
		}
		if e.length() > len(e) || keyEnd < indexEntrySize {
			break
		}
		if e.isLast() {
			return le.AppendUint16(offsets, uint16(at))
		} else if !e[:keyEnd].key().isWhole() {
			break
		}
		offsets = le.AppendUint16(offsets, uint16(at))
		at += e.length()
	}
	return nil
}

// index is a directory's B-tree.
type index struct {
	root      indexNode
	blocks    *stream
	blockSize int
	// vcnShift turns the number of a child into an offset.
	vcnShift int
	// bounds is copied for each walk.
	bounds walk.Tree
}

func openIndex(root indexRoot, blocks *stream) (*index, error) {
	if len(root) < indexRootSize || root.keyType() != typeFileName || !isPowerOfTwo(int64(root.blockSize()), stride, maxIndexBlockSize) {
		return nil, blocks.owner.damaged("its index has no sound root")
	}
	x := &index{blocks: blocks, blockSize: int(root.blockSize()), vcnShift: blocks.v.clusterShift}
	if x.blockSize < 1<<x.vcnShift {
		x.vcnShift = 9
	}
	x.root.header = slices.Clone(root.header())
	if x.root.offsets = appendOffsets(nil, x.root.header); x.root.offsets == nil {
		return nil, blocks.owner.damaged("an entry in its index root is malformed")
	}
	x.bounds = walk.Tree{
		Structure: "the index of " + blocks.owner.String(), MaxDepth: maxIndexDepth,
		MaxNodes: min(blocks.size, blocks.v.region.Present()) / int64(x.blockSize),
	}
	return x, nil
}

// child reads the node below an entry. The cache keeps a block with the length of its offsets, and those, after it.
func (x *index) child(e indexEntry, bounds *walk.Tree, depth int) (indexNode, error) {
	vcn := e.child()
	damaged := func(problem string) error {
		return x.blocks.owner.damaged(fmt.Sprintf("block %d of its index %s", vcn, problem))
	}
	off := int64(vcn << x.vcnShift)
	key, isStored := x.blocks.diskOffset(off)
	if !isStored || vcn >= uint64(x.blocks.size)>>x.vcnShift {
		return indexNode{}, damaged("is missing")
	}
	if err := bounds.Visit(depth); err != nil {
		return indexNode{}, err
	}
	size := x.blockSize
	cached, err := x.blocks.v.region.Decompressed(key, size+2+2*(size/minKeyedEntry+1), func(p []byte) error {
		block := indexBlock(p[:size])
		if err := x.blocks.readAt(block, off); err != nil {
			return err
		}
		if !hasMagic(block, indexBlockMagic) || !applyFixups(block) {
			return damaged("has no signature, or was only partly written")
		}
		offsets := appendOffsets(p[size+2:size+2], block.header())
		if offsets == nil {
			return damaged("has a malformed entry")
		}
		le.PutUint16(p[size:], uint16(len(offsets)))
		return nil
	})
	if err != nil {
		return indexNode{}, err
	} else if indexBlock(cached).vcn() != vcn {
		return indexNode{}, damaged("belongs elsewhere")
	}
	return indexNode{indexBlock(cached[:size]).header(), cached[size+2:][:le.Uint16(cached[size:])]}, nil
}

// isShown is false for metafiles and DOS aliases, and for names that could not be told from a directory's own.
func isShown(e indexEntry) bool {
	name := e.key().name()
	return e.file().number() >= firstUserRecord && e.key().namespace() != dosNamespace &&
		(len(name) > 4 || len(name) > 0 && !name.isASCII(".") && !name.isASCII(".."))
}

// find returns the wanted entry with a name, or else one that differs only in case, or nil. Such an entry is next
// to where the name would be, so the descent meets it.
func (x *index) find(name utf16Text, isWanted func(indexEntry) bool) (indexEntry, error) {
	var similar indexEntry
	upCase, bounds := x.blocks.v.upCase, x.bounds
	for node, depth := x.root, 2; ; depth++ {
		low, high := 0, node.count()-1
		for low < high {
			middle := (low + high) / 2
			e := node.entry(middle)
			order, alike := upCase.collate(name, e.key().name())
			if alike && isWanted(e) {
				if similar = e; order == 0 {
					return e, nil
				}
			}
			if order < 0 {
				high = middle
			} else {
				low = middle + 1
			}
		}
		e := node.entry(low)
		if !e.hasChild() {
			return similar, nil
		}
		var err error
		if node, err = x.child(e, &bounds, depth); err != nil {
			return nil, err
		}
	}
}

// position is the way from the root to an entry.
type position struct {
	// slots has the entry that is taken at each level, down to level.
	slots [maxIndexDepth]uint16
	level uint8
	// passed counts the entries before it. It ends a listing of nodes that share children, however often it is resumed.
	passed uint32
}

// scanner visits an index's entries in order.
type scanner struct {
	*index
	bounds walk.Tree
	at     position
	// isResuming holds until the walk has come down to at.
	isResuming bool
	yield      func(*position, indexEntry) bool
}

// scan starts at a position, or with the first entry if that is nil.
func (x *index) scan(start *position, yield func(*position, indexEntry) bool) error {
	s := scanner{index: x, bounds: x.bounds, yield: yield}
	if start != nil {
		s.at, s.isResuming = *start, true
	}
	_, err := s.visit(x.root, 0)
	return err
}

func (s *scanner) visit(node indexNode, level uint8) (more bool, err error) {
	first := 0
	if s.isResuming {
		first = int(s.at.slots[level])
	}
	maxEntries := (s.bounds.MaxNodes + 1) * int64(max(s.blockSize, maxRecordSize)/minKeyedEntry)
	for i := first; i < node.count(); i++ {
		e := node.entry(i)
		s.at.slots[level] = uint16(i)
		if s.isResuming && level == s.at.level {
			s.isResuming = false
		} else if e.hasChild() {
			below, err := s.child(e, &s.bounds, int(level)+2)
			if err != nil {
				return false, err
			}
			if more, err := s.visit(below, level+1); !more {
				return false, err
			}
		}
		if e.isLast() {
			break
		} else if int64(s.at.passed) > maxEntries {
			return false, s.blocks.owner.damaged("its index repeats itself")
		}
		if s.at.level = level; !s.yield(&s.at, e) {
			return false, nil
		}
		s.at.passed++
	}
	return true, nil
}
