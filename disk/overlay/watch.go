package overlay

import (
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Check is [disk.File.Check] for the overlay's own file. The base is the caller's to check.
func (o *Overlay) Check() error { return o.watch.Check() }

// watchedFile refuses reads and writes once another program has written to the file.
type watchedFile struct {
	disk.StateFile
	watch *filewatch.Watch
	// view is the same open file, for reading.
	view *disk.File
}

// hostFile is a file of a [disk.HostFolder].
type hostFile interface {
	filewatch.File
	View(watch *filewatch.Watch, size int64) *disk.File
}

// watch takes a [hostFile].
func watch(file disk.StateFile, baseSize int64) (watchedFile, error) {
	host := file.(hostFile)
	w, err := filewatch.Start(host)
	// That has room for every cluster and table, and for many that crashes have left unused.
	largest := 2 * (min(baseSize, maxBaseSize) + 2*firstFreeSlot.offset())
	return watchedFile{file, w, host.View(w, largest)}, err
}

func (f watchedFile) ReadAt(p []byte, off int64) (int, error) { return f.view.ReadAt(p, off) }

func (f watchedFile) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	return sparse.Within(f.view, off, length)
}

func (f watchedFile) WriteAt(p []byte, off int64) (int, error) { return f.watch.WriteAt(p, off) }

func (f watchedFile) Flush() error {
	defer f.watch.Flushed()
	return f.StateFile.Flush()
}

func (f watchedFile) Close() error { return f.view.Close() }
