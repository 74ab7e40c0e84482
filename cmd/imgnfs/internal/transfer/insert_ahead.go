package transfer

import (
	"context"
	"errors"
	"io"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// A load holds the small files among a run of items. One is being filled, one is in use, and the rest wait.
const (
	loadItems = 64
	loadBytes = 1 << 20
	loadCount = 4
)

type load struct {
	buffer []byte
	// files has an element for each item, which is nil if that was not read.
	files [][]byte
}

// readAhead reads a source's small files on another processor, while the volume takes those before them.
// A file that is unusual in any way is left to be read, or to fail, in its turn.
type readAhead struct {
	filled, free chan *load
	current      *load
	at           int
	cancel       context.CancelFunc
}

// startReadAhead returns nil where it would not pay.
func startReadAhead(ctx context.Context, items []hostItem, image ownFiles) *readAhead {
	if processors == 1 || len(items) <= loadItems {
		return nil
	}
	r := &readAhead{filled: make(chan *load, loadCount), free: make(chan *load, loadCount)}
	for range loadCount {
		r.free <- &load{buffer: make([]byte, loadBytes)}
	}
	ctx, r.cancel = context.WithCancel(ctx)
	go func() {
		defer close(r.filled)
		for len(items) > 0 {
			select {
			case l := <-r.free:
				l.fill(ctx, items, image)
				items = items[len(l.files):]
				r.filled <- l
			case <-ctx.Done():
				return
			}
		}
	}()
	return r
}

// fill takes at least one item.
func (l *load) fill(ctx context.Context, items []hostItem, image ownFiles) {
	room := l.buffer
	l.files = l.files[:0]
	for _, it := range items[:min(len(items), loadItems)] {
		var data []byte
		if size := hostSize(it.info); size > 0 && size < loadBytes && !image.has(it.info) && ctx.Err() == nil {
			if size >= int64(len(room)) {
				return
			}
			data = readWhole(it, room[:size+1])
		}
		l.files, room = append(l.files, data), room[len(data):]
	}
}

// readWhole returns nil unless the file has no holes, and ends one byte short of the buffer.
func readWhole(it hostItem, buffer []byte) []byte {
	file, err := openSource(it.path)
	if err != nil {
		return nil
	}
	defer file.Close()
	if start, end := hostfs.NextRun(file, it.info, 0); start != 0 || end != hostfs.ToEnd {
		return nil
	}
	if count, err := file.ReadAt(buffer, 0); count == len(buffer)-1 && errors.Is(err, io.EOF) {
		return buffer[:count:count]
	}
	return nil
}

// next is called once for each item. It returns all of the item's contents, which last until the next call, or nil.
func (r *readAhead) next() []byte {
	if r == nil {
		return nil
	}
	if r.current != nil && r.at == len(r.current.files) {
		r.free <- r.current
		r.current = nil
	}
	if r.current == nil {
		if r.current, r.at = <-r.filled, 0; r.current == nil {
			return nil
		}
	}
	r.at++
	return r.current.files[r.at-1]
}

// stop does not wait for a read that is under way.
func (r *readAhead) stop() {
	if r != nil {
		r.cancel()
	}
}

// readContents yields and counts what was read ahead.
func (n *inserter) readContents(data []byte) volume.Contents {
	counted := n.progress.Bytes
	return func(yield func(volume.Piece, error) bool) {
		if n.progress.Bytes = counted; yield(volume.Piece{Data: data}, nil) {
			n.advance(0, int64(len(data)))
		}
	}
}
