package fog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

const (
	namedWrong = 5
	// maxReadErrors in a row show that the fault is the store's, and not one object's.
	maxReadErrors = 8
)

// CheckOptions says how to check a disk. The zero value is usable.
type CheckOptions struct {
	// Progress is told how many bytes of shards have been read, one call at a time. It may be nil.
	Progress func(done, total int64)

	rig rig
}

// Check downloads and verifies every shard of every snapshot. It changes nothing, and uses no cache.
// What it finds is in the report, and is no error.
func Check(ctx context.Context, path string, options CheckOptions) (*Report, error) {
	s := &session{rig: options.rig}
	var err error
	if s.file, s.codec, err = load(path); err != nil {
		return nil, pathError("check", path, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.openSites(false)
	s.probe(ctx, s.sites)
	s.readNotes(ctx, s.sites)
	s.listShards(ctx, s.sites)
	for _, at := range filter(s.sites, (*site).usable) {
		if !at.marked() && len(at.shards) == 0 {
			_ = at.fail(errUnmarked)
		}
	}
	sc := &scan{session: s, progress: options.Progress}
	report, err := sc.run(ctx, filter(s.sites, func(at *site) bool { return at.usable() && at.marked() }))
	return report, pathError("check", path, err)
}

// scan reads all of a disk's objects, and in a repair puts back those that are missing or wrong.
type scan struct {
	*session
	mend bool
	// retiring are stores that are being replaced. They are only read.
	retiring   []*site
	progress   func(done, total int64)
	readErrors [coding.MaxStores]atomic.Int32

	mu sync.Mutex // guards all below
	// placements counts blocks by the positions that have a good shard, so that a store that fails later can be left out.
	placements  map[positions]int64
	lost        map[coding.ID]bool
	done, total int64
}

// positions is a set of them.
type positions uint32

func positionsOf(sites []*site) (set positions) {
	for _, at := range sites {
		set |= 1 << at.position
	}
	return set
}

// run takes as witnesses the stores that had their markers from the start.
func (sc *scan) run(ctx context.Context, witnesses []*site) (*Report, error) {
	sc.placements, sc.lost = map[positions]int64{}, map[coding.ID]bool{}
	for _, at := range filter(sc.sites, (*site).listed) {
		for _, size := range at.shards {
			sc.total += int64(size)
		}
	}
	present, gone := sc.sortOutGone(ctx, witnesses)
	all := slices.Concat(present, sc.unknown())
	eachUsable(sc.sites, func(at *site) error { return sc.examineNotes(ctx, at, all) })

	transfers := newWindow(sc.file)
	visitor := index.Visitor{
		Page: func(ref coding.Ref) ([]byte, error) { return sc.examine(ctx, coding.Page, ref) },
		Data: func(ref coding.Ref) error {
			return transfers.start(func() error {
				_, err := sc.examine(ctx, coding.Data, ref)
				return err
			})
		},
	}
	var err error
	for _, snapshot := range all {
		if err == nil {
			err = visitor.Walk(sc.shape(snapshot), snapshot.Root)
		}
	}
	if err = cmp.Or(transfers.wait(), err); err == nil && sc.mend {
		err = sc.lease.confirm(ctx, sc.sites)
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	}
	report := sc.newReport()
	for placement, blocks := range sc.placements {
		report.count(filter(sc.sites, func(at *site) bool { return at.usable() && placement&(1<<at.position) != 0 }), blocks)
	}
	for _, snapshot := range all {
		if report.Lost > 0 && !sc.whole(ctx, snapshot, sc.lost) {
			report.Damaged = append(report.Damaged, describe(snapshot)...)
		}
	}
	report.Stores, report.Snapshots, report.Gone, report.Unknown = sc.storeReports(), describe(present...), describe(gone...), describe(sc.unknown()...)
	return report, nil
}

// examineNotes is for the notes that a store should have: its marker, and the records. One that stands by needs no records.
func (sc *scan) examineNotes(ctx context.Context, at *site, snapshots []regen.Snapshot) error {
	var group errgroup.Group
	group.SetLimit(parallel)
	examine := func(name coding.Name, right note) {
		group.Go(func() error {
			switch _, err := at.getNote(ctx, name); {
			case errors.Is(err, store.ErrNotFound):
				at.countMissing()
			case errors.Is(err, coding.ErrWrong):
				at.countWrong(at.notePath(name))
			default:
				return err
			}
			if !sc.mend {
				return nil
			}
			return at.putNote(ctx, name, right)
		})
	}
	examine(at.markerName(), note{Marker: &at.position})
	for _, snapshot := range snapshots {
		if !at.Standby || at.hasNote(snapshot.Record) {
			examine(snapshot.Record, note{Snapshot: &snapshot})
		}
	}
	for name, n := range sc.notes {
		if n.Pin != nil && sc.mend && !at.Standby && !at.hasNote(name) {
			group.Go(func() error { return at.putNote(ctx, name, n) })
		}
	}
	return group.Wait()
}

// examine returns a block's plain bytes, or nil if it is lost.
func (sc *scan) examine(ctx context.Context, kind coding.Kind, ref coding.Ref) (plain []byte, err error) {
	if !sc.codec.Plausible(ref) {
		return nil, errBadIndex
	}
	shards, holders, wrong := sc.gather(ctx, ref)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	for _, at := range sc.targets(holders) {
		if !slices.Contains(wrong, at) {
			at.countMissing()
		}
	}
	sealed, joinErr := sc.codec.Join(ref, shards)
	if joinErr == nil {
		if plain, err = sc.codec.Open(kind, ref, sealed); err != nil {
			return nil, errWrongBlock
		}
	}
	if sc.mend {
		if holders, err = sc.restore(ctx, ref, sealed, shards, holders, wrong); err != nil {
			return nil, err
		}
	}
	sc.mu.Lock()
	defer sc.mu.Unlock()
	if sc.placements[positionsOf(holders)]++; plain == nil {
		sc.lost[ref.ID] = true
	}
	if sc.done += int64(len(holders) * sc.codec.ShardSize(ref)); sc.progress != nil {
		sc.progress(min(sc.done, sc.total), max(sc.total, 1))
	}
	return plain, nil
}

// gather reads a block's shard from each store that lists one.
func (sc *scan) gather(ctx context.Context, ref coding.Ref) (shards [][]byte, holders, wrong []*site) {
	shards = make([][]byte, coding.MaxStores)
	var mu sync.Mutex
	eachUsable(filter(slices.Concat(sc.sites, sc.retiring), func(at *site) bool { return at.lists(ref) }), func(at *site) error {
		shard, err := at.getShard(ctx, at.patient, ref)
		if err == nil || errors.Is(err, errMissing) || errors.Is(err, coding.ErrWrong) {
			sc.readErrors[at.position].Store(0)
		} else if !isFolder(at.URL) && errors.Is(err, store.ErrUnavailable) && at.listNotes(ctx) != nil || sc.readErrors[at.position].Add(1) >= maxReadErrors {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if err == nil {
			shards[at.position] = shard
		}
		switch {
		case slices.Contains(sc.retiring, at), errors.Is(err, errMissing):
		case err == nil:
			holders = append(holders, at)
		default:
			wrong = append(wrong, at)
			at.countWrong(at.shardPath(at.shardName(ref)))
		}
		return nil
	})
	return shards, holders, wrong
}

func (s *site) countMissing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally.Missing++
}

func (s *site) countWrong(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tally.Wrong++; len(s.tally.WrongNames) < namedWrong {
		s.tally.WrongNames = append(s.tally.WrongNames, name)
	}
}
