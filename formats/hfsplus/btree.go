package hfsplus

import (
	"encoding/binary"
	"math/bits"
	"runtime"

	"github.com/imgnfs/imgnfs/formats/internal/walk"
)

// maxTreeDepth is kMaxTreeDepth in Apple's driver.
const maxTreeDepth = 16

// btree is the catalog, the extents overflow file or the attributes file.
type btree struct {
	name      string
	file      fork
	header    treeHeader
	nodeCount int64
	// err says why the tree cannot be used at all.
	err error
}

// position is a record's place in the leaves. Node zero is the tree's header, and so stands for none.
type position struct {
	node  uint32
	index int32
}

// item is a record of a leaf. Its slices are shared.
type item struct {
	at         position
	key, value []byte
}

// comparison orders a stored key against the wanted one, and reports whether it is well formed.
type comparison func(key []byte) (order int, ok bool)

func (t *btree) open(v *fileSystem, name string, id cnid, data *forkData) {
	t.name, t.file = name, fork{v, id, dataFork, data}
	if data.logicalSize() == 0 {
		return
	}
	first := make(treeNode, sectorSize)
	if t.err = t.file.read(first, 0); t.err != nil {
		return
	}
	_, _ = binary.Decode(first[nodeDescriptorSize:], be, &t.header)
	if size := t.header.NodeSize; first.kind() != headerNode || size < sectorSize || bits.OnesCount16(size) != 1 {
		t.err = damaged(name, "it has no header node")
		return
	}
	t.nodeCount = data.logicalSize() / int64(t.header.NodeSize)
}

func (t *btree) node(number uint32) (treeNode, error) {
	if number == 0 || int64(number) >= t.nodeCount {
		return nil, damaged(t.name, "it has no node %d", number)
	}
	raw, err := t.file.cached(int64(number)*int64(t.header.NodeSize), int(t.header.NodeSize))
	if err != nil {
		return nil, err
	}
	n := treeNode(raw)
	if n.kind() != leafNode && n.kind() != indexNode || n.count() == 0 && n.kind() == indexNode || nodeDescriptorSize+2*(n.count()+1) > len(n) {
		return nil, damaged(t.name, "node %d is neither an index nor a leaf", number)
	}
	return n, nil
}

// record returns a nil key for one that does not fit its place.
func (t *btree) record(n treeNode, index int) (key, value []byte) {
	from, to := n.offset(index), n.offset(index+1)
	if from < nodeDescriptorSize || from+2 > to || to > len(n) {
		return nil, nil
	}
	length := int(be.Uint16(n[from:]))
	if n.kind() == indexNode && t.header.Attributes&variableIndexKeys == 0 {
		length = int(t.header.MaxKeyLength)
	}
	valueAt := from + 2 + length + length&1
	if valueAt > to {
		return nil, nil
	}
	return n[from+2 : from+2+length], n[valueAt:to]
}

func (t *btree) badRecord(at position) error {
	return damaged(t.name, "record %d of node %d is malformed", at.index, at.node)
}

// seek descends to the last record that is not after the wanted key. If the leaf has none, the item has no key,
// and is at the leaf's start.
func (t *btree) seek(compare comparison) (item, error) {
	if t.err != nil || t.header.RootNode == 0 {
		return item{}, t.err
	}
	descent := walk.Tree{Structure: t.name, MaxDepth: maxTreeDepth, MaxNodes: maxTreeDepth}
	for number, depth := t.header.RootNode, 1; ; depth++ {
		if err := descent.Visit(depth); err != nil {
			return item{}, err
		}
		n, err := t.node(number)
		if err != nil {
			return item{}, err
		}
		if n.kind() == leafNode {
			n.prefetch()
		}
		found, err := t.search(n, number, compare)
		if err != nil || n.kind() == leafNode {
			return found, err
		}
		if found.key == nil {
			_, found.value = t.record(n, 0)
		}
		if len(found.value) < 4 {
			return item{}, t.badRecord(found.at)
		}
		number = be.Uint32(found.value)
	}
}

// prefetch has the processor load a leaf's keys all at once. In a large folder, a binary search would wait for
// memory at each step.
func (n treeNode) prefetch() {
	const cacheLine, most = 64, 32
	var sum byte
	for index := range min(n.count(), most) {
		if at := n.offset(index); at+cacheLine < len(n) {
			sum += n[at] + n[at+cacheLine]
		}
	}
	runtime.KeepAlive(sum)
}

// search steps around malformed records, and fails only if one of them could be the answer.
func (t *btree) search(n treeNode, number uint32, compare comparison) (item, error) {
	found, malformed := item{at: position{node: number}}, -1
	for low, high := 0, n.count(); low < high; {
		middle := int(uint(low+high) / 2)
		index, order, ok := middle, 0, false
		var key, value []byte
		for ; index < high; index++ {
			key, value = t.record(n, index)
			if order, ok = compare(key); ok {
				break
			}
		}
		switch {
		case ok && order == 0:
			return item{position{number, int32(index)}, key, value}, nil
		case ok && order < 0:
			found, low = item{position{number, int32(index)}, key, value}, index+1
		default:
			if high, malformed = middle, -1; index > middle {
				malformed = middle
			}
		}
	}
	if malformed >= 0 {
		return item{}, t.badRecord(position{number, int32(malformed)})
	}
	return found, nil
}

// scan visits the leaves' records from a position on, until visit returns false.
func (t *btree) scan(from position, visit func(item) bool) error {
	chain := walk.Chain{Structure: t.name, MaxLength: t.nodeCount}
	for at := from; at.node != 0; {
		if err := chain.Step(uint64(at.node)); err != nil {
			return err
		}
		n, err := t.node(at.node)
		if err != nil {
			return err
		}
		if n.kind() != leafNode {
			return damaged(t.name, "node %d is not a leaf", at.node)
		}
		for ; int(at.index) < n.count(); at.index++ {
			if key, value := t.record(n, int(at.index)); !visit(item{at, key, value}) {
				return nil
			}
		}
		at = position{node: n.next()}
	}
	return nil
}
