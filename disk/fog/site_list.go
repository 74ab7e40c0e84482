package fog

import (
	"context"
	"fmt"
	"maps"
	"math"
	"path"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// These end the listing of a store that invents names.
const (
	maxNotes  = 100_000
	maxShards = 64 << 20
)

// list passes over files that are not ours, such as a desktop's.
func (s *site) list(ctx context.Context, prefix string, pathOf func(coding.Name) string, limit int) (listing, error) {
	found := listing{}
	return found, s.patient.List(ctx, prefix, func(entry store.Entry) error {
		if name, ok := coding.ParseName(path.Base(entry.Name)); ok && entry.Name == pathOf(name) {
			found[name] = uint32(min(entry.Size, math.MaxUint32))
		}
		if len(found) > limit {
			return fmt.Errorf("it lists more than %d objects under %s", limit, prefix)
		}
		return nil
	})
}

func (s *site) listNotes(ctx context.Context) error {
	notes, err := s.list(ctx, s.notesPrefix(), s.notePath, maxNotes)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notes = notes
	return err
}

func (s *site) hasNote(name coding.Name) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.notes[name]
	return ok
}

// listShards takes a round trip for each thousand on S3, so a large disk is listed in parts.
func (s *site) listShards(ctx context.Context, inParts bool) error {
	prefixes := []string{""}
	if inParts {
		prefixes = nil
		for digit := range 16 {
			prefixes = append(prefixes, fmt.Sprintf("%x/", digit))
		}
	}
	var group errgroup.Group
	parts := make([]listing, len(prefixes))
	for i, prefix := range prefixes {
		group.Go(func() (err error) {
			parts[i], err = s.list(ctx, s.shardsPrefix()+prefix, s.shardPath, maxShards/len(prefixes))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for _, part := range parts[1:] {
		maps.Copy(parts[0], part)
	}
	s.setShards(parts[0])
	return nil
}

func (s *site) setShards(shards listing) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shards = shards
}

// listed reports whether the store is usable, and its shards are known.
func (s *site) listed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure == nil && s.shards != nil
}
