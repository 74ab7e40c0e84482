package fog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
)

// RepairOptions says how to repair a disk. The zero value is usable.
type RepairOptions struct {
	// Replace maps stores to their successors. An old store is read if it can be, is never changed, and stays in
	// the regeneration file until its successor is filled. A store that replaces itself is filled wherever it is now mounted.
	Replace map[string]string
	// Adopt adds the [Report.Unknown] snapshots to the regeneration file.
	Adopt bool
	// BreakLease is as in [PruneOptions].
	BreakLease bool
	// Progress is as in [CheckOptions].
	Progress func(done, total int64)

	rig rig
}

// Repair is a [Check] that also rebuilds each missing or wrong shard, where its block can still be read.
// The report gives the faults that were found, and the protection that there is afterwards.
func Repair(ctx context.Context, path string, options RepairOptions) (report *Report, err error) {
	err = options.rig.edit(ctx, path, func(ctx context.Context, s *session) error {
		s.breakLease = options.BreakLease
		report, err = s.repair(ctx, options)
		return err
	})
	return report, pathError("repair", path, err)
}

func (s *session) repair(ctx context.Context, options RepairOptions) (*Report, error) {
	if s.file == nil {
		return nil, fs.ErrNotExist
	}
	s.openSites(false)
	sc := &scan{session: s, mend: true, progress: options.Progress}
	successors, err := sc.replace(options.Replace)
	if err != nil {
		return nil, err
	}
	everyStore := slices.Concat(s.sites, sc.retiring)
	s.probe(ctx, everyStore)
	witnesses := filter(everyStore, func(at *site) bool { return at.usable() && at.marked() })
	s.listShards(ctx, filter(everyStore, func(at *site) bool { return len(witnesses) == 0 || slices.Contains(sc.retiring, at) }))
	if len(witnesses) == 0 && !slices.ContainsFunc(everyStore, func(at *site) bool { return len(at.shards) > 0 }) {
		eachUsable(s.sites, func(*site) error { return errors.New("it has nothing of this disk") })
		return nil, storesError("there is nothing to repair from; are the stores mounted and reachable?", s.sites)
	}
	s.startLease(ctx, repairing)
	if err := s.join(ctx, s.sites, true); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(successors, func(at *site) bool { return !at.usable() }) {
		return nil, storesError("a new store cannot be used, so none was replaced", successors)
	}
	s.readNotes(ctx, sc.retiring)
	if options.Adopt {
		s.adopt()
	}
	report, err := sc.run(ctx, witnesses)
	if err != nil || len(successors) == 0 && !options.Adopt {
		return report, err
	}
	// Blocks that seem lost while a store is away may come back, and then need the old store's shards.
	if slices.ContainsFunc(successors, func(at *site) bool { return !at.usable() }) ||
		len(successors) > 0 && report.Lost > 0 && len(filter(s.sites, (*site).usable)) < len(s.sites) {
		return nil, storesError("no store was replaced, as the new one could not be filled; run it again when these are back", s.sites)
	}
	for _, at := range successors {
		if _, err := grantTrust(s.file.Folder, at.URL); err != nil {
			return nil, err
		}
	}
	return report, s.editor.Save(s.file)
}

// replace puts the successors in the session and its copy of the file, which is saved only at the end.
func (sc *scan) replace(typed map[string]string) (successors []*site, err error) {
	was := slices.Clone(sc.file.Stores)
	for _, typedOld := range slices.Sorted(maps.Keys(typed)) {
		url, err := normalURL(typed[typedOld])
		if err != nil {
			return nil, err
		}
		// A path from another system is taken as it stands.
		old, _ := normalURL(typedOld)
		at := slices.IndexFunc(was, func(e regen.Store) bool { return e.URL == old || e.URL == typedOld })
		if at < 0 && slices.ContainsFunc(was, func(e regen.Store) bool { return e.URL == url }) {
			continue // An earlier run has done it.
		} else if at < 0 {
			return nil, fmt.Errorf("it has no store %s; 'imgnfs fog check' lists them", old)
		}
		entry := was[at]
		if entry.URL != url {
			sc.retiring = append(sc.retiring, sc.sites[at])
		}
		entry.URL, entry.Mount = url, mountOf(url)
		sc.file.Stores[at], sc.sites[at] = entry, sc.newSite(sc.codec, entry, coding.Position(at), true)
		successors = append(successors, sc.sites[at])
	}
	return successors, checkApart(sc.file.Stores, sc.editor.Path)
}

// adopt keeps a snapshot's number unless the file has given that to another.
func (s *session) adopt() {
	unknown := s.unknown()
	if len(unknown) == 0 {
		return
	}
	last := max(s.file.Newest().Number, unknown[len(unknown)-1].Number)
	for _, snapshot := range unknown {
		if slices.ContainsFunc(s.file.Snapshots, func(other regen.Snapshot) bool { return other.Number == snapshot.Number }) {
			last++
			snapshot.Number = last
		}
		s.file.Snapshots = append(s.file.Snapshots, snapshot)
	}
	slices.SortFunc(s.file.Snapshots, func(a, b regen.Snapshot) int { return a.Number - b.Number })
}

// restore codes the sealed bytes again, so the new shards are those that the put made, whatever the compressor does now.
// Of a lost block it only carries over what a retiring store has.
func (sc *scan) restore(ctx context.Context, ref coding.Ref, sealed []byte, shards [][]byte, holders, wrong []*site) ([]*site, error) {
	if sealed != nil && len(wrong) > 0 {
		shards = sc.codec.Split(ref.ID, sealed)
	}
	inPlace := filter(sc.sites, func(at *site) bool {
		succeeds := slices.ContainsFunc(sc.retiring, func(old *site) bool { return old.position == at.position && old.lists(ref) })
		return shards[at.position] != nil && !slices.Contains(holders, at) && (succeeds || slices.Contains(wrong, at))
	})
	eachUsable(inPlace, func(at *site) error { return at.putShard(ctx, ref, shards[at.position]) })
	holders = append(holders, filter(inPlace, (*site).usable)...)
	if sealed == nil || len(sc.targets(filter(holders, (*site).usable))) == 0 {
		return holders, nil
	}
	return sc.spread(ctx, ref, sc.codec.Split(ref.ID, sealed), holders, func() error { return nil })
}
