package xlog

import (
	"cmp"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
)

// An operation that takes several transactions logs an intent, and later an item that says it is done. Linux
// carries out those that are left.

// These are far more than can be under way at once, in a volume and in one file.
const maxIntents, maxRemaps = 1 << 16, 64

// Remap is a change to a file's data extents, such as the second half of a copy-on-write.
type Remap struct {
	layout.Extent
	// Unmaps means that the range becomes a hole.
	Unmaps bool
}

type intentID struct {
	kind itemType
	id   uint64
}

type intent struct {
	sequence int
	inodes   []layout.InodeNumber
	// remap is nil for an intent that is not carried out.
	remap *Remap
}

// intentHeader starts every intent, and is all of what says that one is done.
type intentHeader struct {
	_  uint64
	ID uint64
}

// remapFormat is struct xfs_bui_log_format, which has one extent.
type remapFormat struct {
	_            intentHeader
	Inode        layout.InodeNumber
	Start        layout.FSBlock
	First        uint64
	Count, Flags uint32
}

const (
	remapTypeMask  = 0xFF
	remapUnmaps    = 2
	remapUnwritten = 1 << 30
	remapAttrFork  = 1 << 31
)

// attrFormat is struct xfs_attri_log_format.
type attrFormat struct {
	_         intentHeader
	Inode     layout.InodeNumber
	_         [3]uint32
	Namespace uint32
}

// exchangeFormat is the start of struct xfs_xmi_log_format.
type exchangeFormat struct {
	_      intentHeader
	Inodes [2]layout.InodeNumber
}

func (r *replay) noteIntent(it item) error {
	var header intentHeader
	if _, err := it.decode(&header); err != nil {
		return err
	}
	promise, err := decodeIntent(it)
	if err != nil || promise.inodes == nil {
		return err
	}
	r.intentCount++
	promise.sequence = r.intentCount
	if r.intents[intentID{it.kind, header.ID}] = promise; len(r.intents) > maxIntents {
		return damaged("too many operations are unfinished")
	}
	return nil
}

// decodeIntent names no inodes if the intent changes nothing that is shown.
func decodeIntent(it item) (intent, error) {
	switch it.kind {
	case attrIntent:
		var f attrFormat
		if _, err := it.decode(&f); err != nil || layout.AttrFlags(f.Namespace)&layout.AttrParent != 0 {
			return intent{}, err
		}
		return intent{inodes: []layout.InodeNumber{f.Inode}}, nil
	case exchangeIntent:
		var f exchangeFormat
		_, err := it.decode(&f)
		return intent{inodes: f.Inodes[:]}, err
	}
	var f remapFormat
	_, err := it.decode(&f)
	promise := intent{inodes: []layout.InodeNumber{f.Inode}}
	e := layout.Extent{First: int64(f.First), Count: int64(f.Count), Start: f.Start, Unwritten: f.Flags&remapUnwritten != 0}
	if e.Count == 0 || layout.DecodeExtent(e.Append(nil)) != e {
		return promise, errMalformedItem
	}
	if f.Flags&remapAttrFork == 0 {
		promise.remap = &Remap{e, f.Flags&remapTypeMask == remapUnmaps}
	}
	return promise, err
}

func (r *replay) noteDone(it item) error {
	var header intentHeader
	_, err := it.decode(&header)
	delete(r.intents, intentID{it.kind - 1, header.ID})
	return err
}

func (r *replay) unfinished() (remaps map[layout.InodeNumber][]Remap, interrupted []layout.InodeNumber) {
	remaps = map[layout.InodeNumber][]Remap{}
	for _, left := range slices.SortedFunc(maps.Values(r.intents), func(a, b intent) int { return cmp.Compare(a.sequence, b.sequence) }) {
		if n := left.inodes[0]; left.remap != nil && len(remaps[n]) < maxRemaps {
			remaps[n] = append(remaps[n], *left.remap)
		} else {
			interrupted = append(interrupted, left.inodes...)
		}
	}
	slices.Sort(interrupted)
	return remaps, slices.Compact(interrupted)
}
