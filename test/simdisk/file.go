package simdisk

import (
	"fmt"
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
)

type file struct {
	// current is changed in place, and durable is replaced.
	current, durable Image
	pending          []write
	// lossy means that a flush failed, so that current has more than durable and pending together.
	lossy  bool
	locked bool
}

// write holds whole sectors, as they were after it.
type write struct {
	offset int64
	data   []byte
}

func newFile(image Image) *file { return &file{current: image.clone(), durable: image} }

func (f *file) write(p []byte, off int64) {
	f.current.write(p, off)
	start, end := off&^(sectorSize-1), (off+int64(len(p))+sectorSize-1)&^(sectorSize-1)
	sectors := make([]byte, min(end, f.current.size)-start)
	_, _ = f.current.ReadAt(sectors, start)
	f.pending = append(f.pending, write{start, sectors})
}

func (f *file) flush(fails bool) {
	if len(f.pending) == 0 {
		return
	}
	if f.lossy = f.lossy || fails; f.lossy {
		f.durable = f.durable.clone()
		for i, w := range f.pending {
			if !fails || i%2 == 1 {
				f.durable.write(w.data, w.offset)
			}
		}
	} else {
		f.durable = f.current.clone()
	}
	f.pending = nil
}

// handle is the disk, or an open file.
type handle struct {
	machine  *Machine
	file     *file
	name     string
	readOnly bool
	closed   bool
}

func (h *handle) Size() int64 {
	h.machine.mu.Lock()
	defer h.machine.mu.Unlock()
	return h.file.current.size
}

func (h *handle) describe(kind Kind, p []byte, off int64) IO {
	return IO{kind, h.name, disk.Range{Offset: off, Length: int64(len(p))}}
}

func (h *handle) ReadAt(p []byte, off int64) (n int, err error) {
	err = h.machine.do(h.describe(Read, p, off), func() (err error) {
		n, err = h.file.current.ReadAt(p, off)
		return err
	})
	return n, err
}

func (h *handle) WriteAt(p []byte, off int64) (int, error) {
	h.machine.mu.Lock()
	defer h.machine.mu.Unlock()
	switch {
	case h.closed:
		return 0, fs.ErrClosed
	case h.readOnly:
		return 0, fs.ErrPermission
	case h.name == TheDisk && off+int64(len(p)) > h.file.current.size:
		return 0, fmt.Errorf("%d bytes at %d are past the end of the disk", len(p), off)
	case h.machine.ask(h.describe(Write, p, off)) == Fail:
		half := len(p) / 2 &^ (sectorSize - 1)
		h.file.write(p[:half], off)
		return half, ErrInjected
	}
	h.file.write(p, off)
	return len(p), nil
}

func (h *handle) Flush() error {
	h.machine.mu.Lock()
	defer h.machine.mu.Unlock()
	if h.closed {
		return fs.ErrClosed
	}
	switch h.machine.ask(h.describe(Flush, nil, 0)) {
	case Fail:
		h.file.flush(true)
		return ErrInjected
	case Proceed:
		h.file.flush(false)
	case Ignore:
	}
	return nil
}

func (h *handle) Close() error {
	h.machine.mu.Lock()
	defer h.machine.mu.Unlock()
	if h.closed {
		return fs.ErrClosed
	}
	if h.closed = true; !h.readOnly {
		h.file.locked = false
	}
	return nil
}
