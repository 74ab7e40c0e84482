// Package xlog replays an XFS log in memory, as Linux's xfs_log_recover.c does on the disk. The structures are those
// of its xfs_log_format.h.
//
// The log is a ring of records, which carry transactions, which are lists of items. A first pass finds the buffers
// that were freed, whose earlier changes must not land on what their blocks hold now. A second applies the rest.
package xlog

import (
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxMemory bounds the changed blocks, and apart from them the transactions that are open.
	maxMemory = 512 << 20
	// The least is far below that of mkfs.xfs, and the most is the format's.
	minLogSize, maxLogSize = 512 << 10, 2 << 30
)

var (
	errMalformedItem = damaged("an item has an impossible size or place")
	errTooLarge      = &volume.UnsupportedError{What: fmt.Sprintf("a replay of more than %d MiB", maxMemory>>20)}
)

// Recovery is the outcome of a replay. It is safe for concurrent use.
type Recovery struct {
	Overlay
	// Remaps are changes to files' extents that were promised and not yet made, in their order.
	Remaps map[layout.InodeNumber][]Remap
	// Interrupted has the files with other promised changes, which are not made.
	Interrupted []layout.InodeNumber
	// Reowned has the files that took over another's B-tree, whose blocks may still name that one.
	Reowned map[layout.InodeNumber]bool
}

type replay struct {
	Recovery
	writer
	super *layout.Superblock
	// current counts transactions. A buffer's changes are void up to and in the one of its last cancellation.
	current   int
	cancelled map[buffer]int
	// written has the LSNs of the buffers as they are on the disk.
	written map[int64]layout.LSN
	intents map[intentID]intent
	// intentCount numbers the intents.
	intentCount int
}

// Replay returns nil if the internal log is clean. If it fails, nothing of the log is to be used.
func Replay(region *disk.Region, super *layout.Superblock) (*Recovery, error) {
	size := int64(super.LogBlocks) << super.BlockLog
	offset, ok := super.Offset(super.LogStart, int64(super.LogBlocks))
	if !ok || size < minLogSize || size > maxLogSize {
		return nil, damaged("its place or size is impossible")
	}
	log := &ring{region, super, offset, position(size / blockSize)}
	s, err := log.findSpan()
	if err != nil || s.head == s.tail {
		return nil, err
	}
	r := &replay{
		super: super, writer: newWriter(region, int64(s.head-s.tail)*blockSize),
		cancelled: map[buffer]int{}, written: map[int64]layout.LSN{}, intents: map[intentID]intent{},
	}
	r.Overlay, r.Reowned = r.changed, map[layout.InodeNumber]bool{}
	for _, pass := range [][]func(item) error{{r.noteCancellation}, {r.applyToBlocks, r.applyToInodes}} {
		r.current = 0
		if err := log.transactions(s, func(t *transaction) error { return r.run(t, pass) }); err != nil {
			return nil, err
		}
	}
	recovery := r.Recovery
	recovery.Remaps, recovery.Interrupted = r.unfinished()
	return &recovery, nil
}

// run gives all of a transaction's items to each step in turn.
func (r *replay) run(t *transaction, steps []func(item) error) error {
	items, err := t.items()
	if err != nil {
		return err
	}
	r.current++
	for _, step := range steps {
		for _, it := range items {
			if err := step(it); err != nil {
				return err
			}
		}
	}
	return nil
}

// applyToBlocks goes first, since it makes the blocks that new inodes lie in.
func (r *replay) applyToBlocks(it item) error {
	switch {
	case it.kind == bufferItem:
		return r.applyBuffer(it)
	case it.kind == inodeCreationItem:
		return r.createInodes(it)
	case it.kind < firstItemType, it.kind > lastItemType:
		return &volume.UnsupportedError{What: fmt.Sprintf("the log item %#x", uint16(it.kind))}
	}
	return nil
}

func (r *replay) applyToInodes(it item) error {
	switch it.kind {
	case inodeItem:
		return r.applyInode(it)
	case remapIntent, attrIntent, exchangeIntent:
		return r.noteIntent(it)
	case remapDone, attrDone, exchangeDone:
		return r.noteDone(it)
	}
	return nil
}
