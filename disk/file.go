package disk

import (
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/filelock"
	"github.com/imgnfs/imgnfs/disk/internal/writeback"
	"github.com/imgnfs/imgnfs/internal/blockdev"
	"github.com/imgnfs/imgnfs/internal/filewatch"
)

// Reasons why [Open] refuses a path that exists.
var (
	ErrEmpty   = blockdev.ErrEmpty
	ErrFolder  = blockdev.ErrFolder
	ErrNotDisk = blockdev.ErrNotDisk
	// ErrBusy means that a writer has the file, or that a reader has what a writer wants.
	ErrBusy = filelock.ErrBusy
	// ErrLockedByQEMU is the [ErrBusy] of a virtual machine's disk, or of one of its backing files.
	ErrLockedByQEMU = filelock.ErrLockedByQEMU
	// ErrMounted means that the host's own kernel could write to it too.
	ErrMounted = blockdev.ErrMounted
)

// What another program may do to an open image file, whatever its locks.
var (
	// ErrModified means that it was written or cut short. All further reads and writes fail with it.
	ErrModified = filewatch.ErrModified
	// ErrReplaced means that its path leads elsewhere, or nowhere. It can still be read and written, so
	// that it can be left whole.
	ErrReplaced = filewatch.ErrReplaced
)

// File is an image file or a block device.
type File struct {
	file     *os.File
	size     int64
	modified time.Time
	// sectorSize is zero for an image file, which has no geometry of its own.
	sectorSize int
	// hasTrailer means that bytes lie past size, which are not the disk's.
	hasTrailer bool
	// rewriting keeps two writes from each reading the sector that they share.
	rewriting sync.Mutex
	mapping   mapping
	writeBack writeback.Guard
	// watch is nil for a device.
	watch *filewatch.Watch
	live  bool
}

// Open opens an image file or a block device for reading, and keeps writers out until it is closed.
// See [File.Live] for a QEMU that is writing already.
func Open(path string) (*File, error) { return open(path, filelock.Shared) }

// OpenWritable opens an image file or a block device for writing, and keeps all others out until it
// is closed. The lock is advisory: it stops imgnfs, QEMU on Linux, and programs that use flock.
// See [File.Check] for the others.
func OpenWritable(path string) (*File, error) { return open(path, filelock.Exclusive) }

func open(path string, use filelock.Kind) (*File, error) {
	opener := blockdev.Open
	if use == filelock.Exclusive {
		opener = blockdev.OpenWritable
	}
	found, err := opener(path)
	if err != nil {
		return nil, err
	}
	f := &File{file: found.File, size: found.Size, sectorSize: found.SectorSize}
	if err = filelock.Lock(f.file, use); err == nil && !f.IsDevice() {
		f.watch, err = filewatch.Start(f.file)
	}
	if err != nil {
		_ = f.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	f.writeBack.WritesReport = use == filelock.Exclusive && writeback.WritesReport(f.file)
	f.live = use == filelock.Shared && filelock.QEMUIsWriting(f.file)
	if info, err := f.file.Stat(); err == nil && !f.IsDevice() {
		// It may have been resized before the watch began.
		f.size, f.modified = info.Size(), info.ModTime()
	}
	return f, nil
}

// Size is the length in bytes when the file was opened.
func (f *File) Size() int64 { return f.size }

// IsDevice tells a block device from an image file.
func (f *File) IsDevice() bool { return f.sectorSize != 0 }

// SectorSize is a device's logical sector size, and zero for an image file.
func (f *File) SectorSize() int { return f.sectorSize }

// ModTime is when an image file had last changed before it was opened. It is zero for a device.
func (f *File) ModTime() time.Time { return f.modified }

// Live reports whether QEMU had the file open for writing when it was opened, and still has. Reads
// of such a file return whatever is there at the time, and never fail with [ErrModified].
func (f *File) Live() bool { return f.live && filelock.QEMUIsWriting(f.file) }

// Check fails with [ErrModified] or [ErrReplaced] once another program has done that to an image file.
// It costs about one system call. docs/guides/other-programs.md says what it can see.
func (f *File) Check() error { return f.watch.Check() }

func (f *File) checkRead() error {
	if f.live {
		return nil
	}
	return f.watch.CheckRead()
}

// ReadAt implements [io.ReaderAt] for any offset and length, on devices too.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	if f.reachesTrailer(p, off) {
		return f.readUpToTrailer(p, off)
	}
	if f.IsDevice() && blockdev.NeedsAlignment {
		return blockdev.ReadAligned(f.file, int64(f.sectorSize), p, off)
	}
	n, err := f.file.ReadAt(p, off)
	// Afterwards, because the host moves a file's time before it changes the bytes.
	if changed := f.checkRead(); changed != nil {
		return 0, changed
	}
	return n, err
}

// WriteAt implements [io.WriterAt] for any offset and length, on devices too.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.reachesTrailer(p, off) {
		return 0, rangeError(off, int64(len(p)), ErrCutOff)
	}
	return f.writeBack.Write(f.writeAt, p, off)
}

func (f *File) writeAt(p []byte, off int64) (int, error) {
	if !f.IsDevice() {
		return f.watch.WriteAt(p, off)
	}
	if blockdev.NeedsAlignment {
		f.rewriting.Lock()
		defer f.rewriting.Unlock()
		return blockdev.WriteAligned(f.file, int64(f.sectorSize), p, off)
	}
	return f.file.WriteAt(p, off)
}

// Flush makes all earlier writes durable. Once it has failed, so does every flush and every write.
func (f *File) Flush() error {
	defer f.watch.Flushed()
	return f.writeBack.Flush(func() error { return writeback.FlushData(f.file) })
}

// Close releases the file.
func (f *File) Close() error {
	f.mapping.close()
	f.watch.Close()
	if f.writeBack.Err() != nil {
		writeback.DropCached(f.file)
	}
	return f.file.Close()
}
