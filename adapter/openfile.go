package adapter

import (
	"io"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/go-git/go-billy/v5"

	"github.com/imgnfs/imgnfs/volume"
)

// openFile is a billy.File: a node and a position.
type openFile struct {
	name   string
	node   Node
	caller *Caller
	closed atomic.Bool

	mu       sync.Mutex // guards position
	position int64
}

func (f *openFile) Name() string { return f.name }

func (f *openFile) ReadAt(p []byte, off int64) (int, error) {
	if f.closed.Load() {
		return 0, pathError("read", f.name, fs.ErrClosed)
	}
	n, _, err := f.node.Read(f.caller, p, off)
	if err == nil && n < len(p) {
		return n, io.EOF
	}
	return n, pathError("read", f.name, err)
}

func (f *openFile) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.position)
	f.position += int64(n)
	if n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *openFile) Seek(offset int64, whence int) (int64, error) {
	if f.closed.Load() {
		return 0, pathError("seek", f.name, fs.ErrClosed)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += f.position
	case io.SeekEnd:
		now, err := f.node.export.node(f.node.Attr.Ref)
		if err != nil {
			return 0, pathError("seek", f.name, err)
		}
		offset += now.Attr.Size
	default:
		offset = -1
	}
	if offset < 0 {
		return 0, pathError("seek", f.name, volume.ErrInvalid)
	}
	f.position = offset
	return offset, nil
}

func (f *openFile) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.name, fs.ErrClosed)
	}
	return nil
}

func (f *openFile) Write([]byte) (int, error) { return 0, readOnly("write", f.name) }

func (f *openFile) Truncate(int64) error { return readOnly("truncate", f.name) }

func (f *openFile) Lock() error { return pathError("lock", f.name, billy.ErrNotSupported) }

func (f *openFile) Unlock() error { return pathError("unlock", f.name, billy.ErrNotSupported) }
