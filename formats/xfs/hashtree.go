package xfs

import (
	"math"

	"github.com/imgnfs/imgnfs/formats/internal/walk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
)

// maxHashDepth is XFS_DA_NODE_MAXDEPTH, and the leaf.
const maxHashDepth = 6

var (
	directoryIndexKinds = []*layout.Kind{layout.DirLeaf, layout.DirOnlyLeaf, layout.HashNode}
	attributeKinds      = []*layout.Kind{layout.AttrLeaf, layout.HashNode}
)

// hashTree is the index of a directory or of an attribute fork.
type hashTree struct {
	*fork
	// root is a block of the fork, and span the count of those in a node or leaf.
	root, span int64
	kinds      []*layout.Kind
}

func (t hashTree) read(at int64) (block, layout.Records, error) {
	b, err := t.block(at, t.span, t.kinds...)
	if err != nil {
		return b, layout.Records{}, err
	}
	entries, ok := t.volume.super.HashEntries(b.kind, b.data)
	if !ok || b.kind == layout.HashNode && entries.Len() == 0 {
		err = t.owner.damaged("its index has an impossible count")
	}
	return b, entries, err
}

func firstAtLeast(entries layout.Records, hash layout.Hash) int {
	return entries.Search(func(e []byte) bool { return layout.HashEntry(e).Hash() >= hash })
}

// scan visits the leaves' entries with a hash from low to high, until visit returns false.
func (t hashTree) scan(low, high layout.Hash, visit func(leaf []byte, e layout.HashEntry) bool) error {
	b, entries, err := t.read(t.root)
	for depth := 1; err == nil && b.kind == layout.HashNode; depth++ {
		if depth == maxHashDepth {
			return t.owner.damaged("its index is too deep")
		}
		b, entries, err = t.read(layout.HashEntry(entries.At(min(firstAtLeast(entries, low), entries.Len()-1))).Child())
	}
	chain := walk.Chain{MaxLength: math.MaxUint32}
	for err == nil {
		next := layout.NextLeaf(b.data)
		if !scanLeaf(b.data, entries, low, high, visit) || next == 0 {
			break
		}
		if chain.Step(uint64(next)) != nil {
			return t.owner.damaged("its index loops")
		}
		if b, entries, err = t.read(next); b.kind == layout.HashNode {
			return t.owner.damaged("its index has a node among its leaves")
		}
	}
	return err
}

// scanLeaf reports whether the next leaf may have more.
func scanLeaf(leaf []byte, entries layout.Records, low, high layout.Hash, visit func([]byte, layout.HashEntry) bool) bool {
	for i := firstAtLeast(entries, low); i < entries.Len(); i++ {
		if e := layout.HashEntry(entries.At(i)); e.Hash() > high || !visit(leaf, e) {
			return false
		}
	}
	return true
}
