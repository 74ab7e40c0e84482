package ext2

import (
	"errors"
	"slices"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2/internal/jbd2"
	"github.com/imgnfs/imgnfs/volume"
)

// maxSystemExtents bounds the memory for the map of the journal, or of the orphan file.
const maxSystemExtents = 1 << 18

// wholeMap reads all of the map of one of the file system's own files, which have no holes.
func (m *blockMap) wholeMap() (extents []extent, err error) {
	s := &m.volume.super
	for at, end := fileBlock(0), fileBlock(m.inode.size>>s.blockShift); at < end; {
		found, err := m.find(at, end-at)
		if err != nil {
			return nil, err
		}
		start := max(found.start, found.unwritten)
		if start == 0 || len(extents) == maxSystemExtents || end > fileBlock(m.volume.region.Size()>>s.blockShift) {
			return nil, m.damage("it has holes, or too many pieces")
		}
		extents, at = append(extents, extent{first: at, end: at + found.count, start: start}), at+found.count
	}
	return extents, nil
}

// journalFile reads the journal's inode as it is stored, in pieces that lie within one block.
type journalFile struct {
	region  *disk.Region
	shift   uint
	extents []extent
}

func (f *journalFile) ReadAt(p []byte, off int64) (int, error) {
	at := fileBlock(off >> f.shift)
	x := f.extents[sort.Search(len(f.extents), func(i int) bool { return f.extents[i].end > at })]
	return f.region.ReadAt(p, int64(x.start)<<f.shift+off-int64(x.first)<<f.shift)
}

func (s *superblock) journalInode() inodeNumber {
	if !has(s.compat, compatHasJournal) {
		return 0
	}
	return inodeNumber(sJournalInum.in(s.raw))
}

func (v *fileSystem) openJournal() (*jbd2.Journal, *journalFile, error) {
	s := &v.super
	if s.journalInode() == 0 {
		return nil, nil, &volume.UnsupportedError{What: "a journal outside the volume"}
	}
	blocks, err := v.systemFile(s.journalInode())
	if err != nil {
		return nil, nil, err
	}
	file := &journalFile{region: v.region, shift: s.blockShift}
	if file.extents, err = blocks.wholeMap(); err != nil {
		return nil, nil, err
	}
	journal, err := jbd2.Open(file, s.blockSize, blocks.inode.size>>s.blockShift)
	return journal, file, err
}

// replay is a volume's bytes as its journal leaves them.
type replay struct {
	*jbd2.Replay
	file *journalFile
	// aborted is whether the journal records an error.
	aborted bool
}

func (v *fileSystem) scanJournal() (*replay, error) {
	journal, file, err := v.openJournal()
	if err != nil {
		return nil, err
	}
	zone := systemZone{{0, v.super.primaryBlock()}}
	for _, x := range file.extents {
		zone = append(zone, x.blocks())
	}
	if zone, err = zone.merged(); err != nil {
		return nil, err
	}
	// The limit is the partition's, since the file system may have been growing.
	limit := uint64(v.region.Present() >> v.super.blockShift)
	changes, err := journal.Replay(func(n uint64) bool { return n < limit && !zone.overlaps(span{blockNumber(n), blockNumber(n) + 1}) })
	return &replay{changes, file, journal.Aborted()}, err
}

func (r *replay) Size() int64 { return r.file.region.Present() }

// within returns the blocks that the replay changes in a range of bytes.
func (r *replay) within(off, length int64) []uint64 {
	from, _ := slices.BinarySearch(r.Targets, uint64(off>>r.file.shift))
	to, _ := slices.BinarySearch(r.Targets, uint64((off+length-1)>>r.file.shift+1))
	return r.Targets[from:max(from, to)]
}

func (r *replay) ReadAt(p []byte, off int64) (int, error) {
	if n, err := r.file.region.ReadAt(p, off); err != nil {
		return n, err
	}
	var block []byte
	for _, n := range r.within(off, int64(len(p))) {
		if block == nil {
			block = make([]byte, 1<<r.file.shift)
		}
		if err := r.Read(block, n); err != nil {
			return 0, err
		}
		at := int64(n) << r.file.shift
		copy(p[max(at-off, 0):], block[max(off-at, 0):])
	}
	return len(p), nil
}

// hideJournalled keeps a caller of Map from the old contents of file data that is in the journal.
func (r *replay) hideJournalled(visit func(volume.Extent) bool) func(volume.Extent) bool {
	return func(x volume.Extent) bool {
		if x.Kind == volume.Stored && len(r.within(x.DiskOffset, x.Length)) > 0 {
			x.Kind, x.DiskOffset = volume.Inline, 0
		}
		return visit(x)
	}
}

// replayed opens the volume as its journal leaves it, without writing. If the journal is of no use,
// it opens the volume as it is.
func (v *fileSystem) replayed() (*fileSystem, error) {
	after, err := v.tryReplay()
	if _, unsupported := errors.AsType[*volume.UnsupportedError](err); unsupported || isLoss(err) {
		v.addCondition(volume.NeedsRecovery, "its journal cannot be replayed, so the latest changes may be missing: "+err.Error())
		return v, v.readRoot()
	}
	return after, err
}

func (v *fileSystem) tryReplay() (*fileSystem, error) {
	r, err := v.scanJournal()
	if err != nil {
		return nil, err
	}
	region := disk.NewRegion(r, 0, v.region.Size(), nil)
	super, err := readSuperblock(region, superblockOffset)
	if errors.Is(err, volume.ErrUnrecognised) || err == nil && super.blockSize != v.super.blockSize {
		err = badSuperblock("the journal's copy of it is another volume's")
	}
	if err != nil {
		return nil, err
	}
	after := newFileSystem(region, super)
	after.replay = r
	// Whether there are orphans is no news beside this.
	after.dropConditions(volume.Unfinished)
	switch {
	case r.Damage != nil:
		after.addCondition(volume.NeedsRecovery, "its journal is replayed only in part, so the latest changes may be missing: "+r.Damage.Error())
	case r.FastCommit:
		after.addCondition(volume.NeedsRecovery, "its journal ends in a fast_commit, which is not replayed, so the latest changes are missing")
	default:
		after.addCondition(volume.Unfinished, "its journal is replayed only in memory until it is opened for writing")
	}
	if r.aborted {
		after.addCondition(volume.Damaged, "its journal records an error that e2fsck has not looked into")
	}
	return after, after.readRoot()
}
