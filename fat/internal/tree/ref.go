package tree

import (
	"errors"
	"fmt"
	"math"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/moved"
	"github.com/imgnfs/imgnfs/volume"
)

// slot counts the entries of a directory from zero.
type slot uint32

// location is where a Head is. As a NodeID, it is a stored format: clients keep Refs across restarts.
type location struct {
	directory directoryID
	slot      slot
}

// rootLocation stands in for the entry that the root does not have.
var rootLocation = location{noID, 1}

func (v *Volume) maxSlots() slot { return 1 << v.layout.SlotBits }

func (v *Volume) nodeID(l location) volume.NodeID {
	return volume.NodeID(l.directory)<<v.layout.SlotBits | volume.NodeID(l.slot)
}

func (v *Volume) locationOf(id volume.NodeID) (l location, ok bool) {
	directory := id >> v.layout.SlotBits
	return location{directoryID(directory), slot(id) % v.maxSlots()}, directory <= math.MaxUint32
}

// node is a live file or directory.
type node struct {
	Record
	moved.Identity
	at location
	// parent is nil for the root.
	parent *directory
}

// rootNode takes a file id from within the boot sector, where no entry can be. Its tag is that of a FAT
// entry of zeros.
var rootNode = node{
	Record:   Record{Attributes: Directory},
	Identity: moved.Identity{Ref: volume.Ref{ID: 1, Generation: 0x69691905}, FileID: 1},
	at:       rootLocation,
}

func (n *node) isRoot() bool { return n.parent == nil }

// fileIDAt numbers entries by their place on the disk, which takes 32 bits in the first 128 GiB.
func fileIDAt(diskOffset int64) volume.FileID { return volume.FileID(diskOffset / EntrySize) }

func (v *Volume) native(d *directory, s slot, tag volume.Generation) moved.Identity {
	return moved.Identity{
		Ref:    volume.Ref{ID: v.nodeID(location{d.id, s}), Generation: tag},
		FileID: fileIDAt(v.slotOffset(d, s)),
	}
}

// Root implements [volume.Volume].
func (v *Volume) Root() volume.Ref { return rootNode.Ref }

// resolve is the one place where a Ref becomes a node.
func (v *Volume) resolve(ref volume.Ref) (node, error) {
	at, ok := v.locationOf(v.moved.Locate(ref))
	if !ok {
		return node{}, volume.ErrStale
	}
	n, err := v.nodeAt(at)
	if err == nil && n.Ref != ref {
		return node{}, volume.ErrStale
	}
	return n, err
}

// nodeAt fails with ErrStale unless the location is a live entry of a live directory.
func (v *Volume) nodeAt(at location) (node, error) {
	if at == rootLocation {
		return rootNode, nil
	}
	d, err := v.directory(at.directory)
	if errors.Is(err, errDetached) {
		return node{}, volume.ErrStale
	} else if err != nil {
		return node{}, err
	}
	return v.child(d, at.slot)
}

func (v *Volume) child(d *directory, s slot) (node, error) {
	if s >= d.used {
		return node{}, volume.ErrStale
	}
	kind, set, err := v.setAt(d, s)
	if err != nil {
		return node{}, err
	}
	if !v.isChild(d, s, kind, set) {
		return node{}, volume.ErrStale
	}
	return v.decode(d, s, set)
}

func (v *Volume) decode(d *directory, s slot, set []byte) (node, error) {
	r, err := v.format.Decode(set)
	if err != nil {
		return node{}, &volume.CorruptError{Structure: fmt.Sprintf("entry %d of %v", s, d.id), Problem: err.Error()}
	}
	return node{r, v.moved.Identify(v.native(d, s, r.Tag)), location{d.id, s}, d}, nil
}

// contents describes a node's clusters. Where a directory's size is not stored, it goes one cluster past
// the limit, to show a directory that exceeds it.
func (v *Volume) contents(n *node) heap.Stream {
	first := n.First
	if n.isRoot() {
		first = v.layout.RootCluster
	} else if !n.isDirectory() || v.layout.Extended {
		return heap.Stream{First: first, Length: v.heap.ClustersFor(n.Size), Contiguous: n.Contiguous}
	}
	return heap.Stream{First: first, Length: v.heap.ClustersFor(int64(v.maxSlots())*EntrySize) + 1, Unsized: true}
}
