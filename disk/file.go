package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"
)

// Reasons why [Open] refuses a path that exists.
var (
	ErrEmpty   = errors.New("it is empty")
	ErrFolder  = errors.New("it is a folder")
	ErrNotDisk = errors.New("it is neither a regular file nor a disk device")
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
}

// Open opens an image file or a block device for reading, and keeps writers out until it is closed.
func Open(path string) (*File, error) { return open(path, shared) }

// OpenWritable opens an image file or a block device for writing, and keeps all others out until it
// is closed. The lock is advisory: it stops imgnfs, and programs that use flock.
func OpenWritable(path string) (*File, error) { return open(path, exclusive) }

func open(path string, use lockKind) (*File, error) {
	f, err := openUnlocked(path, use)
	if err != nil {
		return nil, err
	}
	if err := f.lock(use); err != nil {
		_ = f.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return f, nil
}

func openUnlocked(path string, use lockKind) (*File, error) {
	// Opening a FIFO would block until it had a writer, so look first.
	info, err := os.Stat(path)
	if err == nil {
		if err := checkKind(info.Mode()); err != nil {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
	opener := os.Open
	if use == exclusive {
		opener = func(path string) (*os.File, error) { return openUnmounted(path, info) }
	}
	handle, err := opener(path)
	if meansNoCard(err) {
		return nil, &fs.PathError{Op: "open", Path: path, Err: ErrEmpty}
	} else if err != nil {
		return nil, err
	}
	f := &File{file: handle}
	if err := f.measure(); err != nil {
		_ = handle.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return f, nil
}

func checkKind(mode fs.FileMode) error {
	switch {
	case mode.IsDir():
		return ErrFolder
	case mode.IsRegular(), mode&fs.ModeDevice != 0:
		return nil
	}
	return ErrNotDisk
}

func (f *File) measure() error {
	info, err := f.file.Stat()
	if err == nil && info.Mode().IsRegular() && !isDevicePath(f.file.Name()) {
		f.size, f.modified = info.Size(), info.ModTime()
	} else if f.size, f.sectorSize, err = deviceGeometry(f.file); err != nil {
		return fmt.Errorf("%w (%w)", ErrNotDisk, err)
	}
	if f.size == 0 {
		return ErrEmpty
	}
	return nil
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
	if f.IsDevice() && devicesNeedAlignment {
		return readAligned(f.file, int64(f.sectorSize), p, off)
	}
	return f.file.ReadAt(p, off)
}

// WriteAt implements [io.WriterAt] for any offset and length, on devices too.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.IsDevice() && devicesNeedAlignment {
		f.rewriting.Lock()
		defer f.rewriting.Unlock()
		return writeAligned(f.file, int64(f.sectorSize), p, off)
	}
	return f.file.WriteAt(p, off)
}

// Flush makes all earlier writes durable.
func (f *File) Flush() error { return flushData(f.file) }

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }
