package tree

import (
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/lru"
	"github.com/imgnfs/imgnfs/fat/internal/moved"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// Loader recognises one format, and makes its volume with [New].
type Loader func(*disk.Region) (*Volume, error)

// Open loads a volume for reading.
func Open(region *disk.Region, load Loader) (volume.Volume, error) {
	v, err := load(region)
	if err != nil {
		return nil, err
	}
	return v, nil
}

// OpenWritable loads the volume in a journal's region. It takes over the journal, unless it fails.
func OpenWritable(journal *disk.Journal, load Loader, options volume.WriteOptions) (volume.Writable, error) {
	v, err := load(journal.Region())
	if err != nil {
		return nil, err
	}
	if v.heap.Clusters > heap.MaxWritableClusters {
		v.Note(volume.ReadOnlyFeature, "it has more than %d clusters", heap.MaxWritableClusters)
	}
	final := func(c volume.Condition) bool { return c.Kind != volume.Dirty && c.Kind != volume.Damaged }
	if journal.Writable() && !slices.ContainsFunc(v.info.Conditions, final) {
		if err := v.checkTree(); err != nil {
			return nil, err
		}
	}
	return writable.Open(v, journal, options)
}

// New makes a volume, which [Volume.Describe] completes.
func New(layout Layout, format Format) *Volume {
	first := layout.Heap.DataStart
	if layout.RootCluster == 0 {
		first = layout.FixedRoot.Start
	}
	v := &Volume{
		layout:      layout,
		heap:        layout.Heap,
		format:      format,
		directories: lru.New[directoryID, *directory](heap.Share(layout.Heap.Region, 1)),
		names:       lru.New[directoryID, *nameIndex](heap.Share(layout.Heap.Region, 2)),
		moved:       moved.Load(layout.Heap.Region, fileIDAt(first), fileIDAt(layout.Heap.Data().End())),
	}
	v.parents.reset()
	return v
}

// Describe sets what Info returns, adding what all these volumes have in common. The size is in bytes.
func (v *Volume) Describe(info volume.Info, size int64) {
	info.Features, info.BlockSize = volume.FoldsCase, int(v.heap.ClusterSize)
	info.MaxNameLength, info.MaxLinks = MaxNameLength, 1
	info.MaxFileID = v.moved.MaxFileID()
	v.info = info
	// Sectors after the last cluster are never used.
	if region := v.heap.Region; region.Present() < v.heap.Data().End() {
		container := "image"
		if region.Present() == region.Size() {
			container = "partition or image"
		}
		v.Note(volume.CutOff, "its last %d bytes, of %d, are beyond the end of the %s", size-region.Present(), size, container)
	}
}

// Note adds a condition to a volume that is not shared yet.
func (v *Volume) Note(kind volume.ConditionKind, format string, args ...any) {
	v.info.Conditions = append(v.info.Conditions, volume.Condition{Kind: kind, Detail: fmt.Sprintf(format, args...)})
}

// NoteDiskErrors is for the flag that another system sets when the medium fails.
func (v *Volume) NoteDiskErrors() {
	v.Note(volume.Damaged, "another system recorded disk errors on it")
	v.info.Repair.Obstacle = "it never clears the record of disk errors"
}

// Disable notes damage that rules out every change, even a forced one.
func (v *Volume) Disable(damage error) {
	v.Note(volume.Damaged, "%v", damage)
	v.heap.Refuse(damage)
}

// ScanRoot visits the root's entries of kind Other, until visit returns false.
func (v *Volume) ScanRoot(visit func(*Entry) bool) error {
	root, err := v.root()
	if err != nil {
		return err
	}
	return v.scan(root, root.used, func(_ slot, kind Kind, set []byte) bool { return kind != Other || visit((*Entry)(set)) })
}
