// Package tree is the engine that FAT and exFAT share: directories, handles, reading and writing.
// A [Format] supplies the entries' encoding.
//
// There are no inodes, so a node is its directory entry, and its location is the directory's first
// cluster with the slot there. A location is honoured only if the directory is proved to be in the tree.
// So file data and freed clusters are never taken for entries, however much they look like them.
//
// Readers share what is remembered of chains, directories and names. An editor has the volume to itself,
// and changes those in place.
package tree

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/lru"
	"github.com/imgnfs/imgnfs/fat/internal/moved"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// maxRootWitness is how much of the root is in the witness.
const maxRootWitness = 256 << 10

// Volume is a FAT or exFAT file system.
type Volume struct {
	layout Layout
	heap   *heap.Heap
	format Format
	info   volume.Info

	directories *lru.Cache[directoryID, *directory]
	names       *lru.Cache[directoryID, *nameIndex]
	misparented misparented
	parents     parents
	moved       *moved.Table
	// rootTimes holds the times that were set on the root, which has nowhere to store them. A rollback
	// returns to earlierRootTimes.
	rootTimes, earlierRootTimes struct{ modified, accessed dostime.Stamp }
}

var _ writable.Engine = (*Volume)(nil)

// Info implements [volume.Volume].
func (v *Volume) Info() volume.Info {
	info := v.info
	info.Conditions = slices.Clone(info.Conditions)
	return info
}

// Usage implements [volume.Volume].
func (v *Volume) Usage() (volume.Usage, error) { return v.heap.Usage() }

// Witness implements [writable.Engine]. It has only the root's first cluster, which never moves.
func (v *Volume) Witness() []disk.Range {
	root := v.layout.FixedRoot
	if first := v.layout.RootCluster; first != 0 {
		root = heap.Area{Start: v.heap.Offset(first), Size: v.heap.ClusterSize}
	}
	return append(v.format.Witness(), root.Head(maxRootWitness))
}

// NeedsReclaim implements [writable.Engine].
func (v *Volume) NeedsReclaim() bool { return len(v.heap.Orphans()) > 0 || v.moved.Overfull() }

// Reset implements [writable.Engine].
func (v *Volume) Reset() {
	v.heap.Reset()
	v.directories.Clear()
	v.names.Clear()
	v.misparented.entries = nil
	v.parents.reset()
	v.moved.Reset()
	v.rootTimes = v.earlierRootTimes
}
