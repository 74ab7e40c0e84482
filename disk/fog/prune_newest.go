package fog

import (
	"cmp"
	"context"
	"fmt"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
)

// checkNewest keeps a prune from giving up a sound snapshot for a damaged one.
func (s *session) checkNewest(ctx context.Context, newest regen.Snapshot, removed []regen.Snapshot) error {
	if s.whole(ctx, newest, nil) && (len(removed) == 0 || s.readBack(ctx, newest, s.sharedBlocks(ctx, removed)) == nil) {
		return nil
	}
	return fmt.Errorf("nothing was pruned, as the newest snapshot, %d, cannot be read in full; put the disk again with --resend, or see 'imgnfs fog check'", newest.Number)
}

// sharedBlocks returns blocks that all of some snapshots have. If one of those is lost, none of the snapshots is sound.
func (s *session) sharedBlocks(ctx context.Context, snapshots []regen.Snapshot) (shared map[coding.ID]bool) {
	from, pages := s.fetcher(), newMemo(indexBudget)
	for i, snapshot := range snapshots {
		remaining := map[coding.ID]bool{}
		visitor := index.Visitor{
			Data: func(ref coding.Ref) error {
				if i == 0 || shared[ref.ID] {
					remaining[ref.ID] = true
				}
				return nil
			},
			Page: func(ref coding.Ref) ([]byte, error) {
				return pages.get(ref.ID, func() ([]byte, error) { return from.page(ctx, ref) })
			},
		}
		// What an unreadable index hides counts as not shared.
		_ = visitor.Walk(s.shape(snapshot), snapshot.Root)
		shared = remaining
	}
	return shared
}

// readBack downloads and verifies a snapshot, but for some blocks.
func (s *session) readBack(ctx context.Context, snapshot regen.Snapshot, skip map[coding.ID]bool) error {
	from, transfers := s.fetcher(), newWindow(s.file)
	visitor := index.Visitor{
		Page: func(ref coding.Ref) ([]byte, error) { return from.page(ctx, ref) },
		Data: func(ref coding.Ref) error {
			if skip[ref.ID] {
				return nil
			}
			return transfers.start(func() error {
				_, err := from.block(ctx, coding.Data, ref)
				return err
			})
		},
	}
	err := visitor.Walk(s.shape(snapshot), snapshot.Root)
	return cmp.Or(transfers.wait(), err)
}
