package container

import (
	"fmt"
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
	stamp  string
	// cached marks an unpacked copy.
	cached bool
}

// openFile adds a file to those that the disk holds.
func (d *Disk) openFile(path string) (*hostFile, error) {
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
	d.Files, d.files, d.Stamp = append(d.Files, f.path), append(d.files, f), d.Stamp+f.stamp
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
	f.stamp, err = f.currentStamp()
	return err
}

func (f *hostFile) currentStamp() (string, error) {
	info, err := f.handle.Stat()
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%q %d %d %s;", f.path, info.Size(), info.ModTime().UnixNano(), inodeStamp(f.handle)), nil
}

func (f *hostFile) folder() string { return filepath.Dir(f.path) }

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
