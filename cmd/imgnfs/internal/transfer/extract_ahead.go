package transfer

import (
	"context"
	"errors"
	"io/fs"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// maxAheadSize leaves large files to one writer, since two long streams would make a disk seek.
const maxAheadSize = 32 << 20

// outcome is what became of an item, kept until it is the item's turn to be reported.
type outcome struct {
	done   bool
	err    error
	losses []Loss
}

func (o *outcome) lose(what string, err error) {
	o.losses = append(o.losses, Loss{What: what, Err: err})
}

// end leaves out what fails because the copy was interrupted.
func (o *outcome) end(ctx context.Context, err error) {
	if o.done = true; ctx.Err() == nil {
		o.err = err
	}
}

// enqueue starts a helper for each of the first full batches, so a small copy has none.
func (e *extractor) enqueue(ctx context.Context, it *item) {
	if !e.queue.add(it) {
		return
	}
	if spareProcessor(); e.helperCount+1 >= e.limits.writers {
		return
	}
	e.helperCount++
	e.helpers.Go(func() {
		w := e.newWriter()
		defer w.close()
		for b := e.queue.take(); b != nil; b = e.queue.take() {
			w.pass(ctx, b)
		}
	})
}

// await helps with the batches until this one has been passed.
func (w *writer) await(ctx context.Context, b *batch) {
	for !b.isPassed() {
		if next := w.queue.take(); next != nil {
			w.pass(ctx, next)
		} else {
			<-b.passed
		}
	}
}

// pass writes the items of a batch that come out the same in any order.
func (w *writer) pass(ctx context.Context, b *batch) {
	defer close(b.passed)
	for _, it := range b.items {
		switch attr := &it.node.Attr; {
		case ctx.Err() != nil || w.hostFull.Load():
			return
		case it.dependsOnTwin():
		case it.dir != nil:
			w.ensure(ctx, it.dir)
		case it.parent == nil || attr.Links > 1 || attr.Size > maxAheadSize:
		case (attr.Type == volume.Regular || attr.Type == volume.Symlink) && w.ensure(ctx, it.parent):
			w.writeAhead(ctx, it)
		}
	}
}

// writeAhead leaves an item for its turn if its name is taken, or if it may have lacked only the room that
// another writer was trying for.
func (w *writer) writeAhead(ctx context.Context, it *item) {
	w.counted = 0
	switch err := w.writeNew(ctx, it); {
	case hostfs.IsFull(err):
		w.hostFull.Store(true)
	case !errors.Is(err, fs.ErrExist):
		it.end(ctx, err)
		w.advance(1, 0)
		return
	}
	it.losses = nil
	w.advance(0, -w.counted)
}

// writeNew fails with [fs.ErrExist] rather than replace anything.
func (w *writer) writeNew(ctx context.Context, it *item) error {
	name, err := w.enter(it)
	if err != nil {
		return err
	}
	if !it.parent.isNew {
		if _, err := w.folder.Root().Lstat(name); !errors.Is(err, fs.ErrNotExist) {
			return fs.ErrExist
		}
	}
	if it.node.Attr.Type == volume.Regular {
		return w.writeFile(ctx, it, name, nil, (*hostfs.Draft).PublishNew)
	}
	return w.writeOther(it, name, func(create func(string) error) error { return create(name) })
}
