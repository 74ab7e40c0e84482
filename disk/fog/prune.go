package fog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// PruneOptions says what a prune keeps.
type PruneOptions struct {
	// Keep is how many of the newest snapshots stay. It is at least 1.
	Keep int
	// ForgetOverlays are the paths of overlays whose snapshots need not stay for them.
	ForgetOverlays []string
	// BreakLease vouches that a prune which has been silent for 15 minutes has ended. Without it such a prune
	// gives [ErrLeased], unless its lock file shows it to be dead. One that was only asleep could delete what is put next.
	BreakLease bool

	rig rig
}

// PruneReport says what a prune did.
type PruneReport struct {
	Removed, Kept []Snapshot
	// Unknown are as in [Report]. They stay too.
	Unknown []Snapshot
	// Pins say why some of Kept were not removed.
	Pins []Pin
	// Deleted counts shards, and Freed their bytes, in all stores together.
	Deleted, Freed int64

	// leftShards means that only notes were deleted, as a store had no room for the lease.
	leftShards bool
}

// Prune removes old snapshots, and deletes the shards that no other needs. It keeps the snapshots that overlays
// stand on, and those that only other copies of the regeneration file know. It needs every store.
func Prune(ctx context.Context, path string, options PruneOptions) (*PruneReport, error) {
	run := func(mayLackLease bool) (report *PruneReport, err error) {
		err = options.rig.edit(ctx, path, func(ctx context.Context, s *session) error {
			s.breakLease = options.BreakLease
			report, err = s.prune(ctx, options, mayLackLease)
			return err
		})
		return report, err
	}
	report, err := run(true)
	if err != nil || !report.leftShards {
		return report, pathError("prune", path, err)
	}
	// The records that were deleted have made room for the lease.
	options.ForgetOverlays = nil
	rest, err := run(false)
	if err != nil && len(report.Removed) > 0 {
		err = fmt.Errorf("the old snapshots are removed, but in the step that frees their room %w", err)
	}
	if err != nil {
		return nil, pathError("prune", path, err)
	}
	rest.Removed = append(report.Removed, rest.Removed...)
	return rest, nil
}

func (s *session) prune(ctx context.Context, options PruneOptions, mayLackLease bool) (*PruneReport, error) {
	if s.file == nil {
		return nil, fs.ErrNotExist
	} else if options.Keep < 1 {
		return nil, errors.New("at least 1 snapshot must be kept")
	}
	if err := s.joinAll(ctx, mayLackLease); err != nil {
		return nil, err
	}
	pins, released, err := s.sortOutPins(options.ForgetOverlays)
	if err != nil {
		return nil, err
	}
	report := &PruneReport{Unknown: describe(s.unknown()...)}
	report.leftShards = slices.ContainsFunc(s.sites, s.lease.isLacking)
	present, gone := s.sortOutGone(ctx, s.sites)
	var removed []regen.Snapshot
	kept := []regen.Snapshot{}
	for i, snapshot := range present {
		if isNew := i >= len(present)-options.Keep; !isNew && len(pins[snapshot.Record]) == 0 {
			removed = append(removed, snapshot)
		} else if kept = append(kept, snapshot); !isNew {
			report.Pins = append(report.Pins, pins[snapshot.Record]...)
		}
	}
	if len(kept) > 0 {
		if err := s.checkNewest(ctx, kept[len(kept)-1], removed); err != nil {
			return nil, err
		}
	}
	live, err := s.liveBlocks(ctx, kept)
	if err = cmp.Or(err, s.lease.confirm(ctx, s.sites), s.checkUnpinned(ctx, removed, options.ForgetOverlays), s.needAll("nothing was pruned")); err != nil {
		return nil, err
	}
	removed = append(removed, gone...)
	// The file goes first and the shards last, so that after a kill nothing names what is gone.
	s.file.Snapshots = kept
	for _, snapshot := range removed {
		s.file.Pruned = append(s.file.Pruned, snapshot.Record)
	}
	if len(s.file.Pruned) > 0 {
		if err := s.editor.Save(s.file); err != nil {
			return nil, err
		}
	}
	if err := s.sweep(ctx, slices.Concat(s.file.Pruned, released), live, report); err != nil {
		return nil, err
	}
	slices.SortFunc(removed, func(a, b regen.Snapshot) int { return a.Number - b.Number })
	report.Removed, report.Kept = describe(removed...), describe(kept...)
	if len(s.file.Pruned) == 0 || report.leftShards {
		return report, nil
	}
	s.file.Pruned = nil
	return report, s.editor.Save(s.file)
}

// needAll fails if a store has. That one could be the only one to show a running put, or a snapshot of another copy.
func (s *session) needAll(outcome string) error {
	remedy := "bring these back, or repair with --replace"
	if slices.ContainsFunc(s.sites, func(at *site) bool { return errors.Is(at.err(), store.ErrFull) }) {
		remedy = "free room for one small file in those that are full"
	}
	if failed := storesError(outcome+", as a prune needs every store; "+remedy, s.sites); len(failed.Stores) > 0 {
		return failed
	}
	return nil
}

func (s *session) joinAll(ctx context.Context, mayLackLease bool) error {
	s.openSites(false)
	s.probe(ctx, s.sites)
	if err := s.needAll("nothing was pruned"); err != nil {
		return err
	}
	s.startLease(ctx, pruning)
	s.lease.mayLack = mayLackLease
	if err := s.join(ctx, s.sites, false); err != nil {
		return err
	}
	// A put that ended during the last listing, or whose lease was just broken, may have written its record since.
	s.probe(ctx, s.sites)
	s.readNotes(ctx, s.sites)
	for name, at := range s.unreadable {
		return fmt.Errorf("nothing was pruned, as %s in %s is damaged, and may be the record of a snapshot or an overlay; "+
			"repair through the newest copy of this file, and if it is still damaged, delete it", at.notePath(name), at.URL)
	}
	return s.needAll("nothing was pruned")
}

// checkUnpinned looks for overlays that were opened while the prune was reading, since those take no lease.
func (s *session) checkUnpinned(ctx context.Context, removed []regen.Snapshot, forget []string) error {
	s.readNotes(ctx, s.sites)
	pins, _, err := s.sortOutPins(forget)
	for _, snapshot := range removed {
		if found := pins[snapshot.Record]; len(found) > 0 {
			return fmt.Errorf("nothing was pruned, as the overlay %s has just been opened on snapshot %d; run it again", found[0].Overlay, snapshot.Number)
		}
	}
	return err
}

// liveBlocks fails unless it can find every block that must stay.
func (s *session) liveBlocks(ctx context.Context, kept []regen.Snapshot) (live []coding.Ref, err error) {
	from := s.fetcher()
	visitor := index.Visitor{
		Data: func(ref coding.Ref) error {
			live = append(live, ref)
			return nil
		},
		Page: func(ref coding.Ref) ([]byte, error) {
			live = append(live, ref)
			return from.page(ctx, ref)
		},
	}
	for i, snapshot := range slices.Concat(kept, s.unknown()) {
		if err := visitor.Walk(s.shape(snapshot), snapshot.Root); err != nil {
			remedy := "keep fewer"
			if i >= len(kept) {
				remedy = "it is not in this file, so take it in with 'imgnfs fog repair --adopt' first"
			}
			return nil, fmt.Errorf("nothing was pruned, as the index of snapshot %d, which would stay, cannot be read: %w; %s", snapshot.Number, err, remedy)
		}
	}
	return live, nil
}

// sweep deletes notes from every store before it deletes a shard from any.
func (s *session) sweep(ctx context.Context, notes []coding.Name, live []coding.Ref, report *PruneReport) error {
	const unfinished = "the prune is not finished"
	eachUsable(s.sites, func(at *site) error {
		return s.deleteAll(ctx, len(notes), func(ctx context.Context, i int) error { return at.deleteNote(ctx, notes[i]) })
	})
	if err := cmp.Or(s.lease.checkFresh(), s.needAll(unfinished)); err != nil || report.leftShards {
		return err
	}
	var deleted, freed atomic.Int64
	eachUsable(s.sites, func(at *site) error {
		dead := at.forget(live)
		return s.deleteAll(ctx, len(dead), func(ctx context.Context, i int) error {
			deleted.Add(1)
			freed.Add(int64(at.shards[dead[i]]))
			return at.patient.Delete(ctx, at.shardPath(dead[i]))
		})
	})
	report.Deleted, report.Freed = deleted.Load(), freed.Load()
	return cmp.Or(s.lease.checkFresh(), s.needAll(unfinished))
}

func (s *session) deleteAll(ctx context.Context, count int, remove func(context.Context, int) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i := 0; i < count && running.Err() == nil; i++ {
		group.Go(func() error {
			if err := s.lease.checkFresh(); err != nil {
				return err
			}
			return remove(running, i)
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// forget takes the live blocks' shards out of the listing, and returns the rest.
func (s *site) forget(live []coding.Ref) (dead []coding.Name) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ref := range live {
		delete(s.shards, s.shardName(ref))
	}
	for name := range s.shards {
		dead = append(dead, name)
	}
	return dead
}
