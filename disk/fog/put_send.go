package fog

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"iter"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

var errSourceChanged = errors.New("it changed while it was read; unmount it, or stop what writes to it")

// piece is a block on its way to the stores.
type piece struct {
	block int64
	ref   coding.Ref
	// sealed is nil if the stores have the block from an earlier snapshot.
	sealed []byte
	// ready is closed once ref and sealed are set.
	ready chan struct{}
}

// pass reads the source once, in three stages: one reader, encoders side by side, and one sender that takes
// their pieces in order, builds the index, and starts the transfers.
type pass struct {
	*putter
	shape  index.Shape
	window *window
	// earlier is the snapshot that the source is compared with. Where layer is set and holds nothing, the two are the same.
	earlier index.Tree
	layer   *overlay.Overlay
}

// send returns the root once every shard is stored.
func (p *putter) send(ctx context.Context) (root coding.Ref, err error) {
	reading, stop := context.WithCancel(ctx)
	defer stop()
	ps := p.newPass()
	pieces, readErr := make(chan *piece, coding.Workers()), error(nil)
	go func() {
		defer close(pieces)
		readErr = ps.read(reading, pieces)
	}()
	builder := index.NewBuilder(ps.shape, func(page []byte) (coding.Ref, error) {
		ref, sealed := p.codec.Seal(coding.Page, page, p.codec.Sum(coding.Page, page))
		return ref, ps.dispatch(ctx, ref, sealed)
	})
	for next := range pieces {
		if <-next.ready; err == nil {
			if err = cmp.Or(ps.dispatch(ctx, next.ref, next.sealed), builder.Add(next.block, next.ref)); err != nil {
				stop()
			}
		}
	}
	if err == nil && readErr != nil {
		err = &SourceError{readErr}
	}
	if err == nil {
		root, err = builder.Finish()
	}
	return root, cmp.Or(ps.window.wait(), err)
}

func (p *putter) newPass() *pass {
	p.blocks = map[coding.ID]uint32{}
	ps := &pass{putter: p, shape: index.Shape{BlockSize: p.file.BlockSize, Size: p.source.Size()}, window: newWindow(p.file)}
	earlier := p.file.Newest()
	if layer, ok := p.source.(*overlay.Overlay); ok && p.standsOnThisDisk() {
		earlier, ps.layer = p.options.Base.snapshot, layer
	}
	from, pages := p.fetcher(), newMemo(4<<20)
	ps.earlier = index.Tree{Shape: p.shape(earlier), Root: earlier.Root, Load: func(ctx context.Context, ref coding.Ref) ([]byte, error) {
		if shards, _ := countShards(p.holders(ref)); shards < p.file.Need {
			return nil, errMissing
		}
		return pages.get(ref.ID, func() ([]byte, error) { return from.page(ctx, ref) })
	}}
	return ps
}

// candidates are the blocks that may hold data.
func (ps *pass) candidates() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		size := int64(ps.shape.BlockSize)
		for block := int64(0); ; block++ {
			next := sparse.NextData(ps.source, block*size)
			if next >= ps.shape.Size {
				return
			}
			if block = next / size; ps.options.Progress != nil {
				ps.options.Progress(next, ps.shape.Size)
			}
			if !yield(block) {
				return
			}
		}
	}
}

func (ps *pass) extent(block int64) (off int64, length int) {
	off = block * int64(ps.shape.BlockSize)
	return off, int(min(int64(ps.shape.BlockSize), ps.shape.Size-off))
}

// readBlock fills a buffer of a block's size, and adds what is not zero to a hash.
func (ps *pass) readBlock(ctx context.Context, block int64, plain []byte, all *xxhash.Digest) (isZero bool, err error) {
	off, length := ps.extent(block)
	clear(plain[length:])
	if err := cmp.Or(ctx.Err(), sparse.ReadFull(ps.source, plain[:length], off)); err != nil || sparse.IsZero(plain) {
		return true, err
	}
	if ps.options.Reread {
		_, _ = all.Write(binary.LittleEndian.AppendUint64(nil, uint64(block)))
		_, _ = all.Write(plain)
	}
	return false, nil
}

func (ps *pass) read(ctx context.Context, pieces chan<- *piece) error {
	all, plain := xxhash.New(), make([]byte, ps.shape.BlockSize)
	for block := range ps.candidates() {
		// Without the earlier index, blocks are merely encoded again.
		old, findErr := ps.earlier.Find(ctx, block)
		if _, ok := errors.AsType[*StoresError](findErr); ok {
			ps.earlier.Root, ps.layer = coding.Ref{}, nil
		}
		next := &piece{block: block, ref: old, ready: make(chan struct{})}
		isStored := !old.IsZero() && ps.isStored(old)
		if isStored && ps.layer != nil && !ps.layer.Holds(ps.extent(block)) {
			close(next.ready)
			pieces <- next
			continue
		}
		if isZero, err := ps.readBlock(ctx, block, plain, all); err != nil {
			return err
		} else if isZero {
			continue
		}
		go ps.encode(next, plain, isStored)
		pieces <- next
		plain = make([]byte, ps.shape.BlockSize)
	}
	if ps.options.Reread && ps.layer == nil {
		return ps.reread(ctx, plain, all.Sum64())
	}
	return nil
}

func (ps *pass) reread(ctx context.Context, plain []byte, first uint64) error {
	all := xxhash.New()
	for block := range ps.candidates() {
		if _, err := ps.readBlock(ctx, block, plain, all); err != nil {
			return err
		}
	}
	if all.Sum64() != first {
		return errSourceChanged
	}
	return nil
}

// isStored goes by the stores' listings and never by the file, since a prune through a copy may have deleted the block.
func (ps *pass) isStored(ref coding.Ref) bool {
	holders := ps.holders(ref)
	return len(holders) >= ps.file.Need && len(ps.targets(holders)) == 0
}

func (ps *pass) encode(next *piece, plain []byte, isStored bool) {
	defer close(next.ready)
	if sum := ps.codec.Sum(coding.Data, plain); !isStored || sum != next.ref.Sum {
		next.ref, next.sealed = ps.codec.Seal(coding.Data, plain, sum)
	}
}

func (ps *pass) dispatch(ctx context.Context, ref coding.Ref, sealed []byte) error {
	if _, again := ps.blocks[ref.ID]; again {
		return nil
	}
	if ps.blocks[ref.ID] = ref.Size; sealed == nil || ps.isStored(ref) {
		return nil
	}
	shards := ps.codec.Split(ref.ID, sealed)
	return ps.window.start(func() error {
		_, err := ps.spread(ctx, ref, shards, ps.holders(ref), func() error { return ps.checkStores(ctx) })
		return err
	})
}
