package writable

import (
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// timesPerGeneration bounds the memory for fine times: there are two generations.
const timesPerGeneration = 1 << 15

// fineTime is in nanoseconds since 1970. Zero leaves the stored time.
type fineTime struct{ modified, changed int64 }

// fineTimes remembers exactly when nodes changed. FAT keeps even seconds and ext2 whole ones, and
// clients take an equal time to mean equal contents.
type fineTimes struct {
	root volume.Ref
	// exact is whether the format can store nanoseconds.
	exact             bool
	current, previous map[volume.Ref]fineTime
	// undo is the open transaction's changes to young.
	undo []timeChange
}

type timeChange struct {
	node    volume.Ref
	before  fineTime
	existed bool
}

func (f *fineTimes) of(node volume.Ref) fineTime {
	if fine, ok := f.current[node]; ok {
		return fine
	}
	return f.previous[node]
}

func (f *fineTimes) apply(attr *volume.Attr) {
	// A node that shows nanoseconds has room for them. Looking it up would slow a long listing.
	if f.exact && attr.Changed.Nanosecond() != 0 {
		return
	}
	fine := f.of(attr.Ref)
	if fine.modified != 0 {
		attr.Modified = time.Unix(0, fine.modified)
	}
	if fine.changed != 0 {
		attr.Changed = time.Unix(0, fine.changed)
	}
}

func (f *fineTimes) set(node volume.Ref, fine fineTime) {
	if f.current == nil {
		f.current = make(map[volume.Ref]fineTime)
	}
	before, existed := f.current[node]
	f.undo, f.current[node] = append(f.undo, timeChange{node, before, existed}), fine
}

func (f *fineTimes) rollback() {
	for _, change := range slices.Backward(f.undo) {
		if f.current[change.node] = change.before; !change.existed {
			delete(f.current, change.node)
		}
	}
	f.undo = f.undo[:0]
}

func (f *fineTimes) commit() {
	f.undo = f.undo[:0]
	if len(f.current) >= timesPerGeneration {
		// FAT's root has no stored time to fall back on.
		f.current, f.previous = map[volume.Ref]fineTime{f.root: f.of(f.root)}, f.current
	}
}

func (f *fineTimes) forget() { f.current, f.previous = nil, nil }
