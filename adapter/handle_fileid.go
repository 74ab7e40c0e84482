package adapter

import (
	"cmp"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// numbering says which file ids a node and those reached from it have. The zero value is each volume's own.
//
// Linux takes a handle whose file id has changed for stale, so a handle carries its numbering: the id
// then depends on no other partition, and on no release.
type numbering struct {
	// acrossImage keeps the ids of an image's partitions apart.
	acrossImage bool
	// base is added to the volume's own ids, in units of baseUnit.
	base uint32
}

const baseUnit = 1 << 12

// overflowShift places a partition's number above every id that a base and a volume can add up to.
const overflowShift = 48

// AcrossImage returns the node with a file id that no node in another partition of its image has. So have
// all nodes reached from it, or from its handle. A server gives this to a client that mounts the node,
// since macOS, the BSDs and Windows take a mount for one volume. Their handles also carry any [volume.Tag].
func (n Node) AcrossImage() Node {
	x := n.export
	if n.numbering.acrossImage || x == nil || x.parent == nil && !x.IsFolder() && !x.info.Features.Has(volume.Tags) {
		return n
	}
	across, _ := Node{export: x, numbering: numbering{acrossImage: true, base: x.imageNumbering.base}}.wrap(n.Attr, nil)
	return across
}

// wrap makes a node of the same export and numbering from what a volume returned.
func (n Node) wrap(attr volume.Attr, err error) (Node, error) {
	if err != nil {
		return Node{}, n.export.faults.note(err)
	}
	node := Node{Attr: attr}
	n.adopt(&node)
	return node, nil
}

// adopt is wrap in place, for a node that has its attributes. A listing would spend a tenth of its time on the copies.
func (n *Node) adopt(node *Node) {
	attr := &node.Attr
	node.export, node.numbering, node.mountedAs, node.acl = n.export, n.numbering, nil, nil
	if b := &n.export.build; attr.Ref == b.root.ref {
		if node.mountedAs = n.mountedAs; n.mountedAs != nil {
			attr.FileID = n.mountedAs.fileID
		}
		if !b.rootTime.IsZero() {
			attr.Modified, attr.Changed = b.rootTime, b.rootTime
		}
	}
	attr.FileID = n.fileID(attr.FileID)
}

// nodeByRef finds a node of the same export and numbering.
func (n Node) nodeByRef(ref volume.Ref) (Node, error) { return n.wrap(n.export.volume.Attr(ref)) }

// rootOf finds the root of an export of the same image.
func (n Node) rootOf(x *Export) (Node, error) {
	if x != n.export && n.numbering.acrossImage {
		n.numbering = x.imageNumbering
	}
	n.export, n.mountedAs = x, nil
	return n.nodeByRef(x.volume.Root())
}

// fileID turns one of the volume's own ids into this numbering's.
func (n *Node) fileID(own volume.FileID) volume.FileID {
	if !n.numbering.acrossImage {
		return own
	}
	if own > n.export.info.MaxFileID {
		return volume.FileID(n.export.number)<<overflowShift | own
	}
	return volume.FileID(n.numbering.base)*baseUnit + own
}

// numberPartitions gives each partition a range of ids. Those with inode numbers come first, so that the
// first of them keeps its own. The others go by size, so that as many as possible stay within 32 bits.
// The groups follow each other, so that no volume moves the ids of one in an earlier group.
func numberPartitions(groups ...[]*Export) {
	rank := func(x *Export) volume.FileID {
		if x.info.Features.Has(volume.Owners) {
			return 0
		}
		return x.info.MaxFileID
	}
	var ordered []*Export
	for _, group := range groups {
		ordered = append(ordered, slices.SortedStableFunc(slices.Values(group), func(a, b *Export) int { return cmp.Compare(rank(a), rank(b)) })...)
	}
	var next uint64
	for _, x := range ordered {
		if rank(x) != 0 {
			// The folder has id 1, which is no file's inode but is FAT's root.
			next = max(next, 1)
		}
		x.imageNumbering = numbering{acrossImage: true, base: uint32(min(next, math.MaxUint32))}
		next += uint64(x.info.MaxFileID)/baseUnit + 1
	}
}
