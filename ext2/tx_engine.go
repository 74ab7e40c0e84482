package ext2

import (
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// maxWitnessBytes covers the descriptors of 8 TiB, at the usual sizes.
const maxWitnessBytes = 4 << 20

// OpenWritable opens the volume in a journal's region, and takes over the journal. It fails as [Open]
// does. If the journal is read-only, or the volume has a condition, the result refuses every change.
// Otherwise it first replays the volume's own journal on the disk, and frees any orphans.
func OpenWritable(journal *disk.Journal, _ Options, write volume.WriteOptions) (volume.Writable, error) {
	v, err := open(journal.Region())
	if err != nil {
		return nil, err
	}
	e := &engine{fileSystem: v}
	if v.mayRecover(journal, write.Force) {
		if e, err = recovered(v, journal); err != nil {
			return nil, err
		}
	}
	return writable.Open(e, journal, write)
}

// engine is a volume with what its one writer remembers.
type engine struct {
	*fileSystem
	// zone is nil until the first change. From then on the superblock's counts are exact.
	zone systemZone
	// recounted is whether those counts had to be corrected, which a rollback may undo.
	recounted bool
	// checkedBitmaps marks the bitmaps that have been checked against their descriptors.
	checkedBitmaps [bitmapKinds]bitmap

	// orphans is whether another system's are left to queue, and orphanBlock how much of their file is empty.
	orphans     bool
	orphanBlock fileBlock

	placement    placement
	sharedXattrs sharedXattrs
	padding      []byte
	editor       editor
}

// Witness is the superblock, where Linux counts its mounts, and the descriptors that follow it.
func (e *engine) Witness() []disk.Range {
	s := &e.super
	descriptors := min(max(1, s.classicDescriptorBlocks()), s.blocks-s.primaryBlock()-1)
	return []disk.Range{
		{Offset: superblockOffset, Length: superblockSize},
		{Offset: s.bytes(s.primaryBlock() + 1), Length: min(s.bytes(descriptors), maxWitnessBytes)},
	}
}

func (e *engine) Edit(tx *disk.Tx, now time.Time, how volume.Transaction) writable.Editor {
	return e.begin(tx, now, how)
}

func (e *engine) begin(tx *disk.Tx, now time.Time, how volume.Transaction) *editor {
	e.editor = editor{engine: e, tx: tx, now: now, how: how}
	return &e.editor
}

func (e *engine) Reset() {
	if e.recounted {
		e.zone, e.recounted = nil, false
	}
	e.placement, e.sharedXattrs = placement{}, nil
	e.usage.Store(nil)
	e.tables.clear()
}

func (e *engine) Usage() (volume.Usage, error) {
	if e.zone == nil {
		return e.fileSystem.Usage()
	}
	raw, err := e.liveSuperblock()
	if err != nil {
		return volume.Usage{}, err
	}
	s := &e.super
	free := s.freeBlocksIn(raw)
	return volume.Usage{
		TotalBytes:     s.bytes(s.blocks),
		FreeBytes:      s.bytes(free),
		AvailableBytes: s.bytes(free - min(free, s.reservedBlocks)),
		TotalNodes:     uint64(s.inodes),
		FreeNodes:      uint64(sFreeInodesCount.in(raw)),
	}, nil
}

// liveSuperblock has the fields that change. It is a block of its own to the cache, whatever the
// block size: nothing else in the block around it is metadata.
func (e *engine) liveSuperblock() ([]byte, error) {
	return e.region.Block(superblockOffset, superblockSize)
}
