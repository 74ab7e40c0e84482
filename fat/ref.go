package fat

import (
	"errors"
	"math"

	"github.com/imgnfs/imgnfs/volume"
)

// location is where a short entry is. With the tag below, it is a stored format: clients keep Refs
// across restarts.
type location struct {
	directory directoryID
	slot      slot
}

const slotBits = 16

// rootLocation stands in for the entry that the root does not have. No directory has the id zero.
var rootLocation = location{slot: 1}

func (l location) id() volume.NodeID {
	return volume.NodeID(l.directory)<<slotBits | volume.NodeID(l.slot)
}

func locationOf(id volume.NodeID) (l location, ok bool) {
	return location{directoryID(id >> slotBits), slot(id % maxSlots)}, id>>slotBits <= math.MaxUint32
}

// tag tells a slot's tenants apart by what stays fixed while a file is there. It is the 32-bit
// FNV-1a hash of the short name and the creation stamp.
func (e *entry) tag() volume.Generation {
	const basis, prime = 2166136261, 16777619
	name := e.name()
	tag := volume.Generation(basis)
	for _, field := range [...][]byte{name[:], e.creationStamp()} {
		for _, b := range field {
			tag = (tag ^ volume.Generation(b)) * prime
		}
	}
	return tag
}

// node is a live file or directory.
type node struct {
	at     location
	fileID volume.FileID
	entry  entry
}

// rootNode takes a file id from within the boot sector, where no entry can be.
var rootNode = node{at: rootLocation, fileID: 1, entry: entry{dirAttr: byte(attrDirectory)}}

func (n *node) isRoot() bool { return n.at == rootLocation }

func (n *node) ref() volume.Ref { return volume.Ref{ID: n.at.id(), Generation: n.entry.tag()} }

// fileIDAt numbers entries by their place on the disk, which takes 32 bits in the first 128 GiB.
func fileIDAt(diskOffset int64) volume.FileID { return volume.FileID(diskOffset / entrySize) }

// Root implements [volume.Volume].
func (v *Volume) Root() volume.Ref { return rootNode.ref() }

// resolve is the one place where a Ref becomes a node.
func (v *Volume) resolve(ref volume.Ref) (node, error) {
	at, ok := locationOf(ref.ID)
	if !ok {
		return node{}, volume.ErrStale
	}
	n, err := v.nodeAt(at)
	if err == nil && n.ref() != ref {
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
	off := v.slotOffset(d, s)
	raw, err := v.metadata(d.area, off)
	if err != nil {
		return node{}, err
	}
	e := (*entry)(raw)
	if !v.isChild(d, s, e) {
		return node{}, volume.ErrStale
	}
	return node{at: location{d.id, s}, fileID: fileIDAt(off), entry: *e}, nil
}
