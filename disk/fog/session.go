package fog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// parallel is how many small requests go to the stores at once.
const parallel = 32

var errUnmarked = errors.New("it has nothing of this disk; if it is not mounted, mount it, and if it was emptied, 'imgnfs fog repair' fills it again")

// session is one put, check, repair or prune.
type session struct {
	rig
	file  *regen.File
	codec *coding.Codec
	sites []*site
	// editor and lease are nil in a check.
	editor *regen.Editor
	lease  *lease
	// notes are those in the stores that neither the file nor this run accounts for. Of those, unreadable
	// maps the ones that no store has right to a store that lists them.
	notes      map[coding.Name]note
	unreadable map[coding.Name]*site
	// ignoresShards takes every store for empty.
	ignoresShards bool
	// breakLease is the user's word that a prune whose lease is stale has ended.
	breakLease bool
	// untidy means that a later run needs to recognise something that this one leaves in the stores.
	untidy bool
}

func load(path string) (*regen.File, *coding.Codec, error) {
	text, err := regen.Read(path)
	if err != nil {
		return nil, nil, err
	}
	return regen.Parse(text)
}

func pathError(op, path string, err error) error {
	if failed, ok := err.(*fs.PathError); ok && failed.Path == path || err == nil { //nolint:errorlint // One that is wrapped has more to say.
		return err
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

// edit runs a session that has the regeneration file to itself. If there is no file, s.file is nil.
func (r rig) edit(ctx context.Context, path string, work func(context.Context, *session) error) error {
	editor, err := regen.Edit(path)
	if err != nil {
		return err
	}
	s := &session{rig: r, editor: editor}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if editor.Text != nil {
		s.file, s.codec, err = regen.Parse(editor.Text)
	}
	if err == nil {
		err = work(ctx, s)
	}
	// Stores that fail because the run was stopped are not the cause.
	if err != nil && ctx.Err() != nil {
		err = ctx.Err()
	}
	released := s.lease.release(ctx)
	// A store that took no part may still have the lease of an earlier run, which only the lock file shows to be dead.
	settledAll := err == nil && len(filter(s.sites, (*site).listed)) == len(s.sites)
	editor.Close(released && !s.untidy && (settledAll || !editor.Inherited))
	return err
}

func (s *session) openSites(given bool) {
	if s.compress != nil {
		s.codec.Compress = s.compress
	}
	s.sites = s.newSites(s.file, s.codec, given)
}

func (s *session) fetcher() *fetcher {
	return &fetcher{codec: s.codec, need: s.file.Need, sites: filter(s.sites, (*site).listed)}
}

func (s *session) shape(snapshot regen.Snapshot) index.Shape {
	return index.Shape{BlockSize: s.file.BlockSize, Size: snapshot.Size}
}

// probe lists the stores' notes, and takes out any that has the marker of another.
func (s *session) probe(ctx context.Context, sites []*site) {
	eachUsable(sites, func(at *site) error {
		if err := at.listNotes(ctx); err != nil {
			return err
		}
		for position, other := range s.file.Stores {
			if position := coding.Position(position); position != at.position && at.hasNote(markerName(s.codec, position)) {
				return fmt.Errorf("%w: it holds the shards of %s", errSameStore, other.URL)
			}
		}
		return nil
	})
}

// join makes probed stores ready for writing. It marks those that have no marker if mayMark is set, takes
// the lease, and only then lists the shards, which no prune can delete from then on. Idle stores are only marked.
func (s *session) join(ctx context.Context, sites []*site, mayMark bool, idle ...*site) error {
	all := slices.Concat(sites, idle)
	fresh := filter(all, func(at *site) bool { return at.usable() && !at.marked() })
	eachUsable(all, func(at *site) error {
		var both errgroup.Group
		if !at.marked() {
			if !mayMark {
				return errUnmarked
			}
			if err := checkMounted(at.Store); err != nil {
				return err
			}
			both.Go(func() error { return at.mark(ctx) })
		}
		if !slices.Contains(idle, at) {
			both.Go(func() error { return s.lease.take(ctx, at) })
		}
		return both.Wait()
	})
	s.probe(ctx, all)
	if twins := filter(fresh, func(at *site) bool { return errors.Is(at.err(), errSameStore) }); len(twins) > 0 {
		for _, at := range twins {
			_ = at.deleteNote(ctx, at.markerName())
			s.lease.leave(ctx, at)
		}
		return fmt.Errorf("%s: %w; name stores that fail apart", twins[0].URL, twins[0].err())
	}
	s.readNotes(ctx, sites)
	if err := s.lease.settle(ctx, s, sites); err != nil {
		return err
	}
	s.listShards(ctx, sites)
	return ctx.Err()
}

func (s *session) listShards(ctx context.Context, sites []*site) {
	const manyBlocks = 4096
	large := s.shape(s.file.Newest()).Blocks() > manyBlocks
	eachUsable(sites, func(at *site) error {
		if s.ignoresShards {
			at.setShards(listing{})
			return nil
		}
		return at.listShards(ctx, large)
	})
}

// readNotes reads each store's copy of the notes that it listed, since a lease may have been renewed in only some.
func (s *session) readNotes(ctx context.Context, sites []*site) {
	if s.notes == nil {
		s.notes, s.unreadable = map[coding.Name]note{}, map[coding.Name]*site{}
	}
	known := map[coding.Name]bool{}
	for _, name := range slices.Concat(s.file.Pruned, s.lease.names()) {
		known[name] = true
	}
	for _, snapshot := range s.file.Snapshots {
		known[snapshot.Record] = true
	}
	var mu sync.Mutex
	eachUsable(sites, func(at *site) error {
		var group errgroup.Group
		group.SetLimit(parallel)
		for name := range at.notes {
			if known[name] || name == at.markerName() {
				continue
			}
			group.Go(func() error {
				n, err := at.getNote(ctx, name)
				mu.Lock()
				defer mu.Unlock()
				switch earlier, ok := s.notes[name]; {
				case errors.Is(err, coding.ErrWrong):
					s.unreadable[name] = at
				case errors.Is(err, store.ErrNotFound):
				case err != nil:
					return err
				case !ok || n.Time.After(earlier.Time):
					s.notes[name] = n
				}
				return nil
			})
		}
		return group.Wait()
	})
	maps.DeleteFunc(s.unreadable, func(name coding.Name, _ *site) bool { _, ok := s.notes[name]; return ok })
}

// unknown returns the snapshots that have a record and are not in the file, oldest first.
func (s *session) unknown() (found []regen.Snapshot) {
	for _, n := range s.notes {
		if n.Snapshot != nil {
			if _, known := s.file.Find(n.Snapshot.Record); !known {
				found = append(found, *n.Snapshot)
			}
		}
	}
	slices.SortFunc(found, func(a, b regen.Snapshot) int { return cmp.Or(cmp.Compare(a.Number, b.Number), a.Time.Compare(b.Time)) })
	return found
}

func (s *session) holders(ref coding.Ref) []*site {
	return filter(s.sites, func(at *site) bool { return at.holds(ref) })
}

// whole reports whether every block of a snapshot has enough shards listed, and is not among the lost.
func (s *session) whole(ctx context.Context, snapshot regen.Snapshot, lost map[coding.ID]bool) bool {
	from := s.fetcher()
	present := func(ref coding.Ref) error {
		if shards, _ := countShards(s.holders(ref)); shards < s.file.Need || lost[ref.ID] {
			return errMissing
		}
		return nil
	}
	visitor := index.Visitor{Data: present, Page: func(ref coding.Ref) ([]byte, error) {
		if err := present(ref); err != nil {
			return nil, err
		}
		return from.page(ctx, ref)
	}}
	return visitor.Walk(s.shape(snapshot), snapshot.Root) == nil
}

// sortOutGone finds the file's snapshots that were pruned through another copy. A put leaves its record in at least
// as many stores as are needed, so that is certain only if fewer than those have no say.
func (s *session) sortOutGone(ctx context.Context, witnesses []*site) (present, gone []regen.Snapshot) {
	heard, _ := countShards(witnesses)
	for _, snapshot := range s.file.Snapshots {
		recorded := slices.ContainsFunc(witnesses, func(at *site) bool { return at.hasNote(snapshot.Record) })
		if recorded || len(s.file.Stores)-heard >= s.file.Need || s.whole(ctx, snapshot, nil) {
			present = append(present, snapshot)
		} else {
			gone = append(gone, snapshot)
		}
	}
	return present, gone
}

// targets returns the stores that a block should also go to: enough durable ones first, and standby ones last.
func (s *session) targets(holders []*site) (chosen []*site) {
	shards, durable := countShards(holders)
	candidates := filter(s.sites, func(at *site) bool { return at.listed() && !slices.Contains(holders, at) })
	for _, wanted := range []func(*site) bool{
		func(at *site) bool { return !at.Standby && !at.Near && durable < s.file.Need },
		func(at *site) bool { return !at.Near && durable < s.file.Need },
		func(at *site) bool { return !at.Standby && shards < s.file.Shards },
		func(*site) bool { return shards < s.file.Shards },
	} {
		for _, at := range candidates {
			if !slices.Contains(chosen, at) && wanted(at) {
				chosen = append(chosen, at)
				if shards++; !at.Near {
					durable++
				}
			}
		}
	}
	return chosen
}

// spread sends a block's shards to the stores that should have one, and to others in place of those that fail.
// Before each try it calls prepare. It returns the block's holders.
func (s *session) spread(ctx context.Context, ref coding.Ref, shards [][]byte, holders []*site, prepare func() error) ([]*site, error) {
	for {
		if err := cmp.Or(ctx.Err(), prepare()); err != nil {
			return holders, err
		}
		holders = filter(holders, (*site).usable)
		targets := s.targets(holders)
		if len(targets) == 0 {
			return holders, nil
		}
		eachUsable(targets, func(at *site) error { return at.putShard(ctx, ref, shards[at.position]) })
		holders = append(holders, targets...)
	}
}

func (s *session) newReport() *Report {
	shards, _ := countShards(filter(s.sites, (*site).listed))
	return &Report{Need: s.file.Need, Shards: s.file.Shards, Spare: shards - s.file.Need}
}

func (s *session) storeReports() (all []StoreReport) {
	for _, at := range s.sites {
		all = append(all, at.report())
	}
	return all
}
