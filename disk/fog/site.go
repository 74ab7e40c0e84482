package fog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

var (
	errMissing = errors.New("the shard is missing")
	errAbsent  = fmt.Errorf("%w: it has nothing of this disk, and may not be mounted", store.ErrUnavailable)
)

// rig is what tests replace. Its zero value is the real thing.
type rig struct {
	openStore func(store.Location) (store.Store, error)
	backoff   *store.Backoff
	compress  func(plain, to []byte) []byte
	// clockAhead is added to the time of day.
	clockAhead func() time.Duration
}

// now has no monotonic reading, which would stand still while the machine sleeps.
func (r rig) now() time.Time {
	if r.clockAhead != nil {
		return time.Now().UTC().Add(r.clockAhead())
	}
	return time.Now().UTC()
}

// site is a store, as one disk uses it.
type site struct {
	regen.Store
	position coding.Position
	codec    *coding.Codec
	// direct tries each call once, for readers, who have other stores to turn to. Both are nil if refusal is set.
	direct, patient store.Store
	refusal         error
	pace            pace
	// onFault is told of each read that fails. It may be nil.
	onFault func(coding.Ref, error)

	mu sync.Mutex // guards all below
	// failure takes the store out of the rest of a run.
	failure error
	// notes and shards are what it listed, with their sizes.
	notes, shards listing
	tally         StoreReport
}

// listing maps the names of objects to their sizes.
type listing map[coding.Name]uint32

// newSite touches no network. The user typed a store that is given, so its host needs no other trust.
func (r rig) newSite(codec *coding.Codec, entry regen.Store, at coding.Position, given bool) *site {
	s := &site{Store: entry, position: at, codec: codec}
	location, err := parseStore(entry.URL)
	if err == nil && !given {
		err = checkTrust(codec.Folder(), location)
	}
	switch {
	case err != nil:
	case r.openStore != nil:
		s.direct, err = r.openStore(location)
	default:
		s.direct, err = store.Open(location, store.Options{})
	}
	if s.refusal, s.failure = err, err; err != nil {
		return s
	}
	backoff := store.Backoff{Attempts: 3, First: 500 * time.Millisecond, Longest: 2 * time.Second}
	if r.backoff != nil {
		backoff = *r.backoff
	}
	s.patient = store.WithRetries(s.direct, backoff)
	return s
}

func (r rig) newSites(file *regen.File, codec *coding.Codec, given bool) (sites []*site) {
	for at, entry := range file.Stores {
		sites = append(sites, r.newSite(codec, entry, coding.Position(at), given))
	}
	return sites
}

func (s *site) notesPrefix() string  { return s.codec.Folder().String() + "/n/" }
func (s *site) shardsPrefix() string { return s.codec.Folder().String() + "/s/" }

func (s *site) notePath(name coding.Name) string { return s.notesPrefix() + name.String() }

// shardPath spreads shards over 256 folders, which can be listed in 16 parts.
func (s *site) shardPath(name coding.Name) string {
	text := name.String()
	return s.shardsPrefix() + text[:1] + "/" + text[1:2] + "/" + text
}

func (s *site) shardName(ref coding.Ref) coding.Name { return s.codec.ShardName(ref.ID, s.position) }

func (s *site) err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

func (s *site) usable() bool { return s.err() == nil }

// fail keeps the first reason, and returns err.
func (s *site) fail(err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		s.failure = err
	}
	return err
}

func (s *site) report() StoreReport {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.tally
	r.URL, r.Near, r.Standby, r.Err = s.URL, s.Near, s.Standby, s.failure
	return r
}

// getShard returns a verified shard, [errMissing], [coding.ErrWrong] or the store's error.
func (s *site) getShard(ctx context.Context, from store.Store, ref coding.Ref) ([]byte, error) {
	shard, err := store.ReadAll(ctx, from, s.shardPath(s.shardName(ref)), int64(s.codec.ShardSize(ref)))
	switch {
	case errors.Is(err, store.ErrNotFound) && s.seemsUnmounted():
		return nil, errAbsent
	case errors.Is(err, store.ErrNotFound):
		return nil, errMissing
	case errors.Is(err, store.ErrTooLarge):
		return nil, coding.ErrWrong
	case err != nil:
		return nil, err
	}
	return shard, s.codec.Verify(ref, s.position, shard)
}

func (s *site) seemsUnmounted() bool {
	if !isFolder(s.URL) {
		return false
	}
	_, err := os.Lstat(filepath.Join(s.URL, s.codec.Folder().String()))
	return err != nil
}

// putShard takes the store out of the run if it fails.
func (s *site) putShard(ctx context.Context, ref coding.Ref, shard []byte) error {
	name := s.shardName(ref)
	if err := s.patient.Put(ctx, s.shardPath(name), shard); err != nil {
		return s.fail(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shards[name] = uint32(len(shard))
	s.tally.Sent++
	s.tally.SentBytes += int64(len(shard))
	return nil
}

// holds reports whether the store is usable, and lists a block's shard at its right size.
func (s *site) holds(ref coding.Ref) bool {
	name := s.shardName(ref)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure == nil && s.shards[name] == uint32(s.codec.ShardSize(ref))
}

// lists reports whether the store lists a block's shard at any size.
func (s *site) lists(ref coding.Ref) bool {
	name := s.shardName(ref)
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.shards[name]
	return ok
}

// countShards counts positions, since a store that is being replaced shares one with its successor.
func countShards(holders []*site) (shards, durable int) {
	var counted [coding.MaxStores]bool
	for _, s := range holders {
		if counted[s.position] {
			continue
		}
		counted[s.position] = true
		if shards++; !s.Near {
			durable++
		}
	}
	return shards, durable
}

func filter(sites []*site, keep func(*site) bool) (kept []*site) {
	for _, s := range sites {
		if keep(s) {
			kept = append(kept, s)
		}
	}
	return kept
}

// eachUsable runs a step in all usable stores at once. One that fails it is taken out of the run.
func eachUsable(sites []*site, step func(*site) error) {
	var group sync.WaitGroup
	for _, s := range filter(sites, (*site).usable) {
		group.Go(func() {
			if err := step(s); err != nil {
				_ = s.fail(err)
			}
		})
	}
	group.Wait()
}

// storesError names the stores that have failed.
func storesError(problem string, sites []*site) *StoresError {
	e := &StoresError{problem: problem}
	for _, s := range sites {
		if !s.usable() {
			e.Stores = append(e.Stores, s.report())
		}
	}
	return e
}
