package disk

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// Reasons why [Open] refuses a path that exists.
var (
	ErrEmpty   = blockdev.ErrEmpty
	ErrFolder  = blockdev.ErrFolder
	ErrNotDisk = blockdev.ErrNotDisk
	// ErrBusy means that a writer has the file, or that a reader has what a writer wants.
	ErrBusy = errors.New("another program is using it")
	// ErrMounted means that the host's own kernel could write to it too.
	ErrMounted = errors.New("this host has it mounted or attached")
)

// File is an image file or a block device.
type File struct {
	file     *os.File
	size     int64
	modified time.Time
	// sectorSize is zero for an image file, which has no geometry of its own.
	sectorSize int
	// rewriting keeps two writes from each reading the sector that they share.
	rewriting sync.Mutex
	mapping   mapping
}

// Open opens an image file or a block device for reading, and keeps writers out until it is closed.
func Open(path string) (*File, error) { return open(path, shared) }

// OpenWritable opens an image file or a block device for writing, and keeps all others out until it
// is closed. The lock is advisory: it stops imgnfs, and programs that use flock.
func OpenWritable(path string) (*File, error) { return open(path, exclusive) }

func open(path string, use lockKind) (*File, error) {
	opener := os.Open
	if use == exclusive {
		opener = openUnmounted
	}
	found, err := blockdev.Open(path, opener)
	if err != nil {
		return nil, err
	}
	f := &File{file: found.File, size: found.Size, sectorSize: found.SectorSize}
	if err := f.lock(use); err != nil {
		_ = f.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	if info, err := f.file.Stat(); err == nil && !f.IsDevice() {
		f.modified = info.ModTime()
	}
	return f, nil
}

// lock waits a moment, since udev locks a device while it probes it, and a server that was just
// killed may not have let go yet.
func (f *File) lock(use lockKind) (err error) {
	const attempts, pause = 20, 25 * time.Millisecond
	for range attempts {
		if err = tryLock(f.file, use); !errors.Is(err, ErrBusy) {
			break
		}
		time.Sleep(pause)
	}
	return err
}

// Size is the length in bytes when the file was opened.
func (f *File) Size() int64 { return f.size }

// IsDevice tells a block device from an image file.
func (f *File) IsDevice() bool { return f.sectorSize != 0 }

// SectorSize is a device's logical sector size, and zero for an image file.
func (f *File) SectorSize() int { return f.sectorSize }

// ModTime is when an image file had last changed before it was opened. It is zero for a device.
func (f *File) ModTime() time.Time { return f.modified }

// ReadAt implements [io.ReaderAt] for any offset and length, on devices too.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	if f.IsDevice() && blockdev.NeedsAlignment {
		return blockdev.ReadAligned(f.file, int64(f.sectorSize), p, off)
	}
	return f.file.ReadAt(p, off)
}

// WriteAt implements [io.WriterAt] for any offset and length, on devices too.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.IsDevice() && blockdev.NeedsAlignment {
		f.rewriting.Lock()
		defer f.rewriting.Unlock()
		return blockdev.WriteAligned(f.file, int64(f.sectorSize), p, off)
	}
	return f.file.WriteAt(p, off)
}

// Flush makes all earlier writes durable.
func (f *File) Flush() error { return flushData(f.file) }

// Close releases the file.
func (f *File) Close() error {
	f.mapping.close()
	return f.file.Close()
}
