package adapter

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-git/go-billy/v5"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	writeFlags = os.O_WRONLY | os.O_RDWR
	// maxWrite keeps each transaction of a large write small.
	maxWrite = 1 << 20
)

// Open opens a file for reading.
func (f *Filesystem) Open(name string) (billy.File, error) { return f.OpenFile(name, os.O_RDONLY, 0) }

// Create makes or empties a file, and opens it for reading and writing.
func (f *Filesystem) Create(name string) (billy.File, error) {
	return f.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// TempFile makes a new file in a directory, or in the root if that is "".
func (f *Filesystem) TempFile(dir, prefix string) (billy.File, error) {
	return f.OpenFile(f.Join(dir, prefix+rand.Text()), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
}

// OpenFile opens a regular file or a directory with the flags of [os.OpenFile]. As in billy's other
// file systems, creating a file also makes its directories.
func (f *Filesystem) OpenFile(name string, flag int, perm os.FileMode) (billy.File, error) {
	node, made, err := f.findOrCreate(name, flag, perm)
	if err == nil {
		err = node.checkOpen(&f.caller, flag)
	}
	if err == nil && flag&os.O_TRUNC != 0 && (!made || node.Attr.Size > 0) {
		_, err = node.SetAttr(&f.caller, volume.Settings{Size: new(int64), Modified: new(time.Time)}, nil)
	}
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return &openFile{name: name, node: node, caller: &f.caller, flags: flag}, nil
}

// findOrCreate also calls a file made that another caller made a moment before.
func (f *Filesystem) findOrCreate(name string, flag int, perm os.FileMode) (node Node, made bool, err error) {
	const exclusive = os.O_CREATE | os.O_EXCL
	mayExist := flag&exclusive != exclusive
	if mayExist {
		if node, err := f.find(name, followLast); flag&os.O_CREATE == 0 || !errors.Is(err, volume.ErrNotExist) {
			return node, false, err
		}
	}
	dir, base, err := f.makeParent(name)
	if err == nil && mayExist {
		dir, base, err = f.followDanglingLinks(dir, base)
	}
	if err == nil {
		settings := volume.Settings{Mode: new(modeOf(perm))}
		node, _, err = dir.Create(&f.caller, base, Creation{Type: volume.Regular, Settings: settings, Umask: umask, MayExist: mayExist})
	}
	return node, true, err
}

func (n Node) checkOpen(caller *Caller, flag int) error {
	switch {
	case n.Attr.Type == volume.Directory && flag&(writeFlags|os.O_CREATE|os.O_TRUNC) != 0:
		return volume.ErrIsDir
	case n.Attr.Type == volume.Directory:
		return n.checkDirectory(caller, MayRead)
	case n.Attr.Type != volume.Regular:
		return volume.ErrInvalid
	case flag&writeFlags == 0:
		return n.checkReadData(caller)
	case flag&os.O_RDWR == 0:
		return cmp.Or(n.export.checkWritable(caller), n.checkWriteData(caller))
	}
	return cmp.Or(n.export.checkWritable(caller), n.checkWriteData(caller), n.checkReadData(caller))
}

// openFile is a billy.File: a node and a position.
type openFile struct {
	name   string
	node   Node
	caller *Caller
	flags  int
	// unsynced is whether Close has something to make durable.
	closed, unsynced atomic.Bool

	mu       sync.Mutex // guards position
	position int64
}

func (f *openFile) Name() string { return f.name }

func (f *openFile) check(op string, openedForIt bool) error {
	switch {
	case f.closed.Load():
		return pathError(op, f.name, fs.ErrClosed)
	case !openedForIt:
		return pathError(op, f.name, volume.ErrAccess)
	}
	return nil
}

func (f *openFile) ReadAt(p []byte, off int64) (int, error) {
	if err := f.check("read", f.flags&os.O_WRONLY == 0); err != nil {
		return 0, err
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
	if err := f.check("seek", true); err != nil {
		return 0, err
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
	defer f.releaseLock()
	if !f.unsynced.Load() || f.caller.Unstable {
		return nil
	}
	_, err := f.node.Commit(f.caller)
	return pathError("close", f.name, err)
}

func (f *openFile) Write(p []byte) (written int, err error) {
	if err := f.check("write", f.flags&writeFlags != 0); err != nil {
		return 0, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unsynced.Store(true)
	for piece := range slices.Chunk(p, maxWrite) {
		at := f.position
		if f.flags&os.O_APPEND != 0 {
			at = atEnd
		}
		change, err := f.node.write(f.caller, piece, at, Stability(f.flags&os.O_SYNC != 0))
		if err != nil {
			return written, pathError("write", f.name, err)
		}
		if at == atEnd {
			at = change.Before.Attr.Size
		}
		f.position, written = at+int64(len(piece)), written+len(piece)
	}
	return written, nil
}

func (f *openFile) Truncate(size int64) error {
	if err := f.check("truncate", f.flags&writeFlags != 0); err != nil {
		return err
	}
	_, err := f.node.SetAttr(f.caller, volume.Settings{Size: &size}, nil)
	return pathError("truncate", f.name, err)
}
