// Package index maps a snapshot's blocks to their references, in a tree of pages that are stored like blocks.
//
// A page is a row of references: to blocks on the lowest level, and to pages above it. A zero reference stands
// for zeros at any level. The disk's size fixes the tree's height.
package index

import (
	"context"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
)

// Shape is what a tree's layout follows from.
type Shape struct {
	BlockSize int
	// Size is the disk's, in bytes.
	Size int64
}

// Blocks counts the disk's blocks. The last is padded with zeros.
func (s Shape) Blocks() int64 { return (s.Size + int64(s.BlockSize) - 1) / int64(s.BlockSize) }

func (s Shape) pageSize() int { return coding.PlainSize(coding.Page, s.BlockSize) }

func (s Shape) fanOut() int64 { return int64(s.pageSize() / coding.RefSize) }

// span is how many blocks the root could cover, and height counts the levels of pages.
func (s Shape) span() (span int64, height int) {
	for span, height = s.fanOut(), 1; span < s.Blocks(); height++ {
		span *= s.fanOut()
	}
	return span, height
}

// Tree reads an index, a page at a time. It is safe for concurrent use if Load is.
type Tree struct {
	Shape
	Root coding.Ref
	// Load returns a verified page.
	Load func(context.Context, coding.Ref) ([]byte, error)
}

func entry(page []byte, i int64) coding.Ref { return coding.DecodeRef(page[i*coding.RefSize:]) }

// Find returns the reference of a block. Past the disk's end it is zero.
func (t Tree) Find(ctx context.Context, block int64) (coding.Ref, error) {
	if block >= t.Blocks() {
		return coding.Ref{}, nil
	}
	ref := t.Root
	for span, _ := t.span(); span > 1 && !ref.IsZero(); {
		page, err := t.Load(ctx, ref)
		if err != nil {
			return coding.Ref{}, err
		}
		span /= t.fanOut()
		ref = entry(page, block/span%t.fanOut())
	}
	return ref, nil
}

// NextData returns a block from the given one on, such that all between the two are zero. It reads one page
// of each level at most.
func (t Tree) NextData(ctx context.Context, block int64) int64 {
	if t.Root.IsZero() || block >= t.Blocks() {
		return max(block, t.Blocks())
	}
	ref := t.Root
	for span, _ := t.span(); span > 1; {
		page, err := t.Load(ctx, ref)
		if err != nil {
			break
		}
		span /= t.fanOut()
		i := block / span % t.fanOut()
		for ; i < t.fanOut() && entry(page, i).IsZero(); i++ {
			block += span - block%span
		}
		if i == t.fanOut() {
			break
		}
		ref = entry(page, i)
	}
	return min(block, t.Blocks())
}

// Visitor is shown the objects of trees, each once.
type Visitor struct {
	// Page returns a verified page, or nil to leave out all below it.
	Page func(coding.Ref) ([]byte, error)
	Data func(coding.Ref) error

	seen map[coding.ID]struct{}
}

// Walk visits what no earlier walk has.
func (v *Visitor) Walk(shape Shape, root coding.Ref) error {
	if v.seen == nil {
		v.seen = map[coding.ID]struct{}{}
	}
	_, height := shape.span()
	return v.walk(shape, root, height)
}

func (v *Visitor) walk(shape Shape, ref coding.Ref, height int) error {
	if _, seen := v.seen[ref.ID]; seen || ref.IsZero() {
		return nil
	}
	if v.seen[ref.ID] = struct{}{}; height == 0 {
		return v.Data(ref)
	}
	page, err := v.Page(ref)
	for i := int64(0); err == nil && page != nil && i < shape.fanOut(); i++ {
		err = v.walk(shape, entry(page, i), height-1)
	}
	return err
}
