package index

import "github.com/imgnfs/imgnfs/disk/fog/internal/coding"

// Builder writes an index from the bottom up, and holds one page of each level.
type Builder struct {
	shape  Shape
	store  func(page []byte) (coding.Ref, error)
	levels []openPage
	root   coding.Ref
}

// openPage has no bytes until it has an entry.
type openPage struct {
	number int64
	bytes  []byte
}

// NewBuilder starts an index whose finished pages go to store.
func NewBuilder(shape Shape, store func(page []byte) (coding.Ref, error)) *Builder {
	_, height := shape.span()
	return &Builder{shape: shape, store: store, levels: make([]openPage, height)}
}

// Add takes the blocks that are not zero, in ascending order.
func (b *Builder) Add(block int64, ref coding.Ref) error { return b.add(0, block, ref) }

func (b *Builder) add(level int, at int64, ref coding.Ref) error {
	if level == len(b.levels) {
		b.root = ref
		return nil
	}
	page, fanOut := &b.levels[level], b.shape.fanOut()
	if page.number != at/fanOut {
		if err := b.flush(level); err != nil {
			return err
		}
	}
	if page.bytes == nil {
		*page = openPage{at / fanOut, make([]byte, b.shape.pageSize())}
	}
	copy(page.bytes[at%fanOut*coding.RefSize:], ref.Bytes())
	return nil
}

func (b *Builder) flush(level int) error {
	page := b.levels[level]
	if page.bytes == nil {
		return nil
	}
	b.levels[level].bytes = nil
	ref, err := b.store(page.bytes)
	if err != nil {
		return err
	}
	return b.add(level+1, page.number, ref)
}

// Finish stores the open pages, and returns the root.
func (b *Builder) Finish() (coding.Ref, error) {
	for level := range b.levels {
		if err := b.flush(level); err != nil {
			return coding.Ref{}, err
		}
	}
	return b.root, nil
}
