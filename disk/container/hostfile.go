package container

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// clockTick is the most by which a kernel's file times lag.
const clockTick = 20 * time.Millisecond

// hostFile is a file or a device, open for reading.
type hostFile struct {
	*disk.File
	// path is absolute, and has no symbolic links unless it is a device's.
	path string
	// handle is for asking about the file. It is nil for a device.
	handle *os.File
	// opened is the stamp at that time.
	opened string
	// cached marks an unpacked copy.
	cached bool
}

func openHostFile(path string) (*hostFile, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	f := &hostFile{File: file, path: path}
	if !file.IsDevice() {
		if err := f.examine(); err != nil {
			_ = f.Close()
			return nil, err
		}
	}
	return f, nil
}

func (f *hostFile) examine() (err error) {
	if f.handle, err = os.Open(f.path); err != nil {
		return err
	}
	// A file that has lost its name, as /dev/stdin may have, keeps the one it was opened by.
	if resolved, err := filepath.EvalSymlinks(f.path); err == nil {
		f.path = resolved
	}
	if f.path, err = hostpath.Abs(f.path); err != nil {
		return err
	}
	// A write within the same tick as the last one would leave the times as they are.
	if age := time.Since(f.ModTime()); age >= 0 && age < clockTick {
		time.Sleep(clockTick - age)
	}
	f.opened, err = f.currentStamp()
	return err
}

func (f *hostFile) currentStamp() (string, error) {
	info, err := f.handle.Stat()
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%q %d %d %s;", f.path, info.Size(), info.ModTime().UnixNano(), inodeStamp(f.handle)), nil
}

func (f *hostFile) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	return f.File, off, length
}

func (f *hostFile) name() string { return f.path }

func (f *hostFile) stamp() string { return f.opened }

func (f *hostFile) changed() bool {
	stamp, _ := f.currentStamp()
	return stamp != f.opened
}

func (f *hostFile) openSibling(name string) (input, error) {
	path, err := confine(filepath.Dir(f.path), name)
	if err != nil {
		return nil, err
	}
	sibling, err := openHostFile(path)
	if err != nil {
		return nil, err
	}
	return sibling, nil
}

// confine keeps a downloaded image from serving other files of its user's. Subfolders are out too,
// or an image in a home folder could name any file there.
func confine(folder, name string) (string, error) {
	if !filepath.IsAbs(name) {
		name = filepath.Join(folder, name)
	} else if filepath.VolumeName(name) != filepath.VolumeName(folder) {
		// On Windows, even a look at such a path could reach out to another host.
		return "", ErrOutsideFolder
	}
	if parent, err := filepath.EvalSymlinks(filepath.Dir(name)); err != nil || parent != folder {
		return "", ErrOutsideFolder
	}
	path, err := filepath.EvalSymlinks(name)
	if err != nil {
		return "", err
	}
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || filepath.Dir(path) != folder {
		return "", ErrOutsideFolder
	}
	return path, nil
}

// Check lets an unpacked copy be deleted, since it can be made again.
func (f *hostFile) Check() error {
	if err := f.File.Check(); !f.cached || !errors.Is(err, disk.ErrReplaced) {
		return err
	}
	return nil
}

func (f *hostFile) NextData(off int64) int64 {
	if f.handle == nil {
		return off
	}
	next := sparse.SeekData(f.handle, off)
	// What another program has cut off looks like a hole. The caller's next read will report it.
	if _, err := f.ReadAt(nil, off); err != nil {
		return off
	}
	return next
}

func (f *hostFile) Close() error {
	if f.handle != nil {
		_ = f.handle.Close()
	}
	return f.File.Close()
}
