package overlay

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
)

// Check is [disk.File.Check] for the overlay's own file. The base is the caller's to check.
func (o *Overlay) Check() error { return o.watch.Check() }

// watchedFile refuses reads and writes once another program has written to the file.
type watchedFile struct {
	disk.StateFile
	watch *filewatch.Watch
}

// watch takes a file of a [disk.HostFolder].
func watch(file disk.StateFile) (watchedFile, error) {
	w, err := filewatch.Start(file.(filewatch.File))
	return watchedFile{file, w}, err
}

func (f watchedFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := f.StateFile.ReadAt(p, off)
	if changed := f.watch.CheckRead(); changed != nil {
		return 0, changed
	}
	return n, err
}

func (f watchedFile) WriteAt(p []byte, off int64) (int, error) { return f.watch.WriteAt(p, off) }

func (f watchedFile) Flush() error {
	defer f.watch.Flushed()
	return f.StateFile.Flush()
}

func (f watchedFile) Close() error {
	f.watch.Close()
	return f.StateFile.Close()
}
