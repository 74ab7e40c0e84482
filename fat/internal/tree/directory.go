package tree

import (
	"fmt"

	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// directoryID is a directory's first cluster, or one of two numbers that no cluster has.
type directoryID heap.Cluster

const (
	// noID is that of an exFAT directory with no cluster.
	noID directoryID = iota
	rootID
)

func (id directoryID) String() string {
	if id == rootID {
		return "the root directory"
	}
	return fmt.Sprintf("the directory at cluster %d", uint32(id))
}

func (id directoryID) damaged(problem string) error {
	return &volume.CorruptError{Structure: id.String(), Problem: problem}
}

// dotSlots is how far in "." and ".." may be. They belong in the first two slots, but some writers
// put a long name before each.
const dotSlots slot = 4

// directory is the shape of a directory that is known to be in the tree, without its names.
type directory struct {
	id directoryID
	// entryAt is the directory's own entry in its parent.
	entryAt location
	area    heap.Area
	// chain is nil for the fixed root of FAT12 and FAT16.
	chain *heap.Chain
	// used counts the slots before the end mark. What follows that is not to be trusted.
	used slot
	// damage says why there may be more entries than can be read.
	damage error
	// subdirectories holds the first entry that leads to each.
	subdirectories map[directoryID]slot

	// The root's time is made from its children as they were first seen: the newest one's creation
	// stamp, and a digest of which they are.
	newest dostime.Stamp
	digest uint64
}

// Footprint implements [lru.Sized].
func (d *directory) Footprint() int {
	const fixed, perSubdirectory = 256, 24
	size := fixed + len(d.subdirectories)*perSubdirectory
	if d.chain != nil {
		size += d.chain.Footprint()
	}
	return size
}

func (v *Volume) root() (*directory, error) { return v.loadDirectory(rootID, &rootNode) }

// loadDirectory is for callers that have proved the directory to belong to the node.
func (v *Volume) loadDirectory(id directoryID, n *node) (*directory, error) {
	return v.directories.Get(id, func() (*directory, error) {
		d := &directory{id: id, entryAt: n.at, area: v.layout.FixedRoot, subdirectories: map[directoryID]slot{}}
		if id != rootID || v.layout.RootCluster != 0 {
			c, err := v.heap.Chain(v.contents(n))
			if err != nil {
				return nil, err
			}
			d.area, d.chain, d.damage = v.heap.Data(), c, c.Damage()
			if stream := c.Stream(); !stream.Unsized && c.Length() < stream.Length {
				d.damage = c.Shortfall()
			}
			if v.heap.BytesIn(c.Length()) > int64(v.maxSlots())*EntrySize {
				d.damage = id.damaged(fmt.Sprintf("it has more than %d entries", v.maxSlots()))
			}
		}
		return d, v.scanShape(d)
	})
}

// capacity counts the slots that a directory has clusters for.
func (v *Volume) capacity(d *directory) slot {
	if d.chain == nil {
		return slot(v.layout.RootSlots)
	}
	return slot(min(v.heap.BytesIn(d.chain.Length())/EntrySize, int64(v.maxSlots())))
}

// scanShape finds a directory's end and its subdirectories.
func (v *Volume) scanShape(d *directory) error {
	err := v.scan(d, v.capacity(d), func(s slot, kind Kind, set []byte) bool {
		if kind == End {
			d.damage = nil // it lies beyond every entry
			return false
		}
		d.used = s + slotsIn(set)
		if !v.isChild(d, s, kind, set) {
			return true
		}
		r, err := v.format.Decode(set)
		if _, taken := d.subdirectories[directoryID(r.First)]; err == nil && r.isDirectory() && !taken {
			d.subdirectories[directoryID(r.First)] = s
		}
		if d.id == rootID {
			const prime = 1099511628211
			d.digest = (d.digest ^ uint64(s)<<32 ^ uint64(r.Tag)) * prime
			if r.Created.Date > d.newest.Date || r.Created.Date == d.newest.Date && r.Created.Clock > d.newest.Clock {
				d.newest = r.Created
			}
		}
		return true
	})
	if heap.IsMissing(err) {
		d.damage = err
		return nil
	}
	return err
}

// isChild reports whether a set is a node of its own. One that is merely named like "." or ".."
// is, so that what it holds stays within reach.
func (v *Volume) isChild(d *directory, s slot, kind Kind, set []byte) bool {
	if kind != Dot && kind != DotDot {
		return kind == Head
	}
	if d.id != rootID && s < dotSlots {
		return false
	}
	target := v.target(set)
	return target != d.id && target != d.entryAt.directory
}

// target is the directory that a dot entry leads to. The root should be written as zero, but some
// systems give its real cluster.
func (v *Volume) target(dot []byte) directoryID {
	r, _ := v.format.Decode(dot)
	if r.First == 0 || r.First == v.layout.RootCluster {
		return rootID
	}
	return directoryID(r.First)
}
