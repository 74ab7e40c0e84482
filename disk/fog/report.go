package fog

import (
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
)

// Snapshot is the disk as one put found it.
type Snapshot struct {
	Number int
	Time   time.Time
	// Size is the disk's, in bytes.
	Size int64
}

func describe(snapshots ...regen.Snapshot) (all []Snapshot) {
	for _, s := range snapshots {
		all = append(all, Snapshot{s.Number, s.Time, s.Size})
	}
	return all
}

// Report says how well snapshots are protected: the new one after [Put], and all of them after [Check] and [Repair].
// Stores that failed count as holding nothing.
type Report struct {
	// Each block should have Shards shards, of which any Need give it back.
	Need, Shards int
	// Spare is how many more stores may fail, whichever they are. It is negative if a block cannot be read.
	Spare int
	// NeedsNear means that some block could not be read from the durable stores alone.
	NeedsNear bool
	// Blocks counts the distinct blocks that are not zero, with the index's. Of those, Weak lack a shard, and Lost
	// cannot be read.
	Blocks, Weak, Lost int64
	Stores             []StoreReport

	Snapshots []Snapshot
	// Damaged are those that have a lost block.
	Damaged []Snapshot
	// Gone are in the regeneration file, but were pruned through another copy of it.
	Gone []Snapshot
	// Unknown are in the stores and not in this file. They were put through another copy, or by a put that was killed as it ended.
	Unknown []Snapshot
}

// StoreReport is about one store.
type StoreReport struct {
	URL string
	// Standby means that it takes shards only while another store fails.
	Near, Standby bool
	// Err is why it could not be used.
	Err error
	// Missing and Wrong count objects as they were found, before any repair.
	Missing, Wrong int64
	// WrongNames are the first few of the wrong ones.
	WrongNames []string
	// Sent counts the objects that were written to it, and SentBytes their bytes.
	Sent, SentBytes int64
}

// Protected reports whether every block has all its shards.
func (r *Report) Protected() bool { return r.Weak == 0 && r.Lost == 0 }

// Flawless reports whether there is a snapshot, and nothing at all was found amiss.
func (r *Report) Flawless() bool {
	return r.Protected() && len(r.Snapshots) > 0 && len(r.Gone) == 0 &&
		!slices.ContainsFunc(r.Stores, func(s StoreReport) bool { return s.Err != nil || s.Missing+s.Wrong > 0 })
}

// count adds blocks that have good shards in the same stores.
func (r *Report) count(holders []*site, blocks int64) {
	shards, durable := countShards(holders)
	r.Blocks += blocks
	r.Spare, r.NeedsNear = min(r.Spare, shards-r.Need), r.NeedsNear || durable < r.Need
	if shards < r.Need {
		r.Lost += blocks
	} else if shards < r.Shards || durable < r.Need {
		r.Weak += blocks
	}
}
