package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk/internal/filelock"
	"github.com/imgnfs/imgnfs/disk/internal/writeback"
	"github.com/imgnfs/imgnfs/internal/filewatch"
)

// StateFolder holds journals' files. A change to its names is durable only after Flush.
type StateFolder interface {
	// List returns the names in order. A folder that was never written has none.
	List() ([]string, error)
	// Open opens a file. It fails with [ErrBusy] if a running journal has it open for writing.
	Open(name string, writable bool) (StateFile, error)
	// Create makes an empty file, replacing any of that name that is not busy.
	Create(name string) (StateFile, error)
	// Rename replaces its target atomically. The file is closed.
	Rename(from, to string) error
	Remove(name string) error
	Flush() error
}

// StateFile is a file that grows as it is written.
type StateFile interface {
	Medium
	Close() error
}

// HostFolder is the [StateFolder] at a path. It is made when it is first needed, and for its owner
// alone, because a log holds copies of directories and files.
type HostFolder string

// List implements [StateFolder].
func (h HostFolder) List() ([]string, error) {
	entries, err := os.ReadDir(string(h))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

// Open implements [StateFolder]. A writer waits half a second for a busy file, and a reader does not wait.
func (h HostFolder) Open(name string, writable bool) (StateFile, error) {
	if writable {
		return h.open(name, os.O_RDWR, filelock.Exclusive)
	}
	return h.open(name, os.O_RDONLY, filelock.Shared)
}

// Create implements [StateFolder].
func (h HostFolder) Create(name string) (StateFile, error) {
	if err := makeDurably(string(h)); err != nil {
		return nil, err
	}
	file, err := h.open(name, os.O_RDWR|os.O_CREATE, filelock.Exclusive)
	// Only now that it is locked, since it could have been a running journal's.
	if err == nil && file.Size() != 0 {
		if err = file.(hostFile).Truncate(0); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	return file, err
}

func makeDurably(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
		return err
	}
	if err := makeDurably(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return writeback.FlushFolder(filepath.Dir(path))
}

func (h HostFolder) open(name string, flags int, use filelock.Kind) (StateFile, error) {
	file, err := os.OpenFile(h.path(name), flags, 0o600)
	if err != nil {
		return nil, err
	}
	lock := filelock.Try
	if use == filelock.Exclusive {
		// The journal of another reader may be having a look.
		lock = filelock.Lock
	}
	if err := lock(file, use); err != nil {
		_ = file.Close()
		return nil, err
	}
	return hostFile{file}, nil
}

// Rename implements [StateFolder].
func (h HostFolder) Rename(from, to string) error { return os.Rename(h.path(from), h.path(to)) }

// Remove implements [StateFolder].
func (h HostFolder) Remove(name string) error { return os.Remove(h.path(name)) }

// Flush implements [StateFolder].
func (h HostFolder) Flush() error { return writeback.FlushFolder(string(h)) }

func (h HostFolder) path(name string) string { return filepath.Join(string(h), name) }

type hostFile struct{ *os.File }

func (f hostFile) Flush() error { return writeback.FlushData(f.File) }

func (f hostFile) Size() int64 {
	info, err := f.Stat()
	if err != nil {
		return -1
	}
	return info.Size()
}

// View is for an overlay, which reads and lends its file as an image's, up to a size that it may grow to.
// Closing the view closes the file and the watch.
func (f hostFile) View(watch *filewatch.Watch, size int64) *File {
	return &File{file: f.File, size: size, watch: watch}
}
