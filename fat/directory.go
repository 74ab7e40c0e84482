package fat

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
)

// directoryID is a directory's first cluster, or rootID.
type directoryID cluster

// rootID is the root on every width of FAT. No data cluster has its number.
const rootID directoryID = 1

func (id directoryID) damaged(problem string) error {
	structure := "the root directory"
	if id != rootID {
		structure = fmt.Sprintf("the directory at cluster %d", id)
	}
	return &volume.CorruptError{Structure: structure, Problem: problem}
}

// dotSlots is how far in "." and ".." may be. They belong in the first two slots, but some writers
// put a long name before each.
const dotSlots slot = 4

// directory is the shape of a directory that is known to be in the tree, without its names.
// It does not change once it is built.
type directory struct {
	id directoryID
	// home is the directory's own entry in its parent.
	home location
	area area
	// chain is nil for the fixed root of FAT12 and FAT16.
	chain *chain
	// used counts the slots before the end mark. What follows that is not to be trusted.
	used slot
	// damage says why there may be more entries than can be read.
	damage error
	// subdirectories holds the first entry that leads to each.
	subdirectories map[directoryID]slot
}

// Footprint implements [memo.Sized].
func (d *directory) Footprint() int {
	const fixed, perSubdirectory = 256, 24
	size := fixed + len(d.subdirectories)*perSubdirectory
	if d.chain != nil {
		size += d.chain.Footprint()
	}
	return size
}

func (v *Volume) root() (*directory, error) { return v.loadDirectory(rootID, rootLocation) }

// loadDirectory is for callers that have proved the directory to belong at home.
func (v *Volume) loadDirectory(id directoryID, home location) (*directory, error) {
	return v.directories.Get(id, func() (*directory, error) {
		d := &directory{id: id, home: home, area: v.fixedRoot, subdirectories: map[directoryID]slot{}}
		capacity := v.fixedRootSlots
		if id != rootID || v.width == fat32 {
			first := cluster(id)
			if id == rootID {
				first = v.rootCluster
			}
			c, err := v.directoryChain(first)
			if err != nil {
				return nil, err
			}
			d.area, d.chain, d.damage = v.data, c, c.damage
			if capacity = slot(v.bytesIn(c.length) / entrySize); capacity > maxSlots {
				capacity, d.damage = maxSlots, id.damaged("it has more than 65536 entries")
			}
		}
		return d, v.survey(d, capacity)
	})
}

// directoryChain goes one cluster past the limit, to show a directory that exceeds it.
func (v *Volume) directoryChain(first cluster) (*chain, error) {
	return v.chain(first, v.clustersFor(maxSlots*entrySize)+1)
}

// survey finds a directory's end and its subdirectories.
func (v *Volume) survey(d *directory, capacity slot) error {
	err := v.scan(d, capacity, func(s slot, e *entry) bool {
		if e.isEnd() {
			d.damage = nil // it lies beyond every entry
			return false
		}
		d.used++
		if e.isDirectory() && v.isChild(d, s, e) {
			id := directoryID(e.firstCluster(v.width))
			if _, taken := d.subdirectories[id]; !taken {
				d.subdirectories[id] = s
			}
		}
		return true
	})
	if isMissing(err) {
		d.damage = err
		return nil
	}
	return err
}

// scan visits the slots before end, until visit returns false.
func (v *Volume) scan(d *directory, end slot, visit func(slot, *entry) bool) error {
	var block []byte
	for s := range end {
		if len(block) == 0 {
			var err error
			if block, err = v.metadata(d.area, v.slotOffset(d, s)); err != nil {
				return err
			}
		}
		if !visit(s, (*entry)(block)) {
			break
		}
		block = block[entrySize:]
	}
	return nil
}

func (v *Volume) slotOffset(d *directory, s slot) int64 {
	off := int64(s) * entrySize
	if d.chain == nil {
		return d.area.start + off
	}
	diskOffset, _ := v.place(d.chain, off)
	return diskOffset
}

// isChild reports whether an entry is a node of its own. One that is merely named like "." or ".."
// is, so that what it holds stays within reach.
func (v *Volume) isChild(d *directory, s slot, e *entry) bool {
	if !e.isDot() {
		return e.isShort()
	}
	if d.id != rootID && s < dotSlots {
		return false
	}
	target := v.target(e)
	return target != d.id && target != d.home.directory
}

// target is the directory that a dot entry leads to. The root should be written as zero, but some
// systems give its real cluster.
func (v *Volume) target(e *entry) directoryID {
	c := e.firstCluster(v.width)
	if c == 0 || c == v.rootCluster {
		return rootID
	}
	return directoryID(c)
}
