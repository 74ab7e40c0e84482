// Package blockdev opens and measures the host's disk devices and image files. It takes no locks.
package blockdev

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// Reasons why [Open] refuses a path that exists.
var (
	ErrEmpty   = errors.New("it is empty")
	ErrFolder  = errors.New("it is a folder")
	ErrNotDisk = errors.New("it is neither a regular file nor a disk device")
	// ErrMounted comes only from [OpenWritable].
	ErrMounted = errors.New("this host has it mounted or attached")
)

// Disk is an open device or image file.
type Disk struct {
	File *os.File
	Size int64
	// SectorSize is zero for an image file, which has no geometry of its own.
	SectorSize int
}

// Open opens a path for reading, and measures what it finds.
func Open(path string) (Disk, error) {
	return openWith(path, func(path string, _ fs.FileInfo) (*os.File, error) { return os.Open(path) })
}

// OpenWritable is [Open] for writing. It refuses what the host has mounted.
func OpenWritable(path string) (Disk, error) { return openWith(path, openUnmounted) }

// openWith gives open what it found at the path, which is nil if that could not be examined.
func openWith(path string, open func(string, fs.FileInfo) (*os.File, error)) (Disk, error) {
	// Opening a FIFO would block until it had a writer, so look first.
	info, err := os.Stat(path)
	if err == nil {
		if err := checkKind(info.Mode()); err != nil {
			return Disk{}, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
	file, err := open(path, info)
	if meansNoCard(err) {
		return Disk{}, &fs.PathError{Op: "open", Path: path, Err: ErrEmpty}
	} else if err != nil {
		return Disk{}, err
	}
	disk := Disk{File: file}
	if err := disk.measure(); err != nil {
		_ = file.Close()
		return Disk{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	if disk.SectorSize != 0 {
		widenReadAhead(file)
	}
	return disk, nil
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

func (d *Disk) measure() error {
	info, err := d.File.Stat()
	if err == nil && info.Mode().IsRegular() && !IsWindowsPath(d.File.Name()) {
		d.Size = info.Size()
	} else if d.Size, d.SectorSize, err = geometry(d.File); err != nil {
		return fmt.Errorf("%w (%w)", ErrNotDisk, err)
	}
	if d.Size == 0 {
		return ErrEmpty
	}
	return nil
}

// IsAt reports whether a path is that of a device, or will be once a reader is plugged in.
func IsAt(path string) bool {
	if info, err := os.Stat(path); err == nil {
		return info.Mode()&fs.ModeDevice != 0 || IsWindowsPath(path)
	}
	if target, err := os.Readlink(path); err == nil && filepath.IsAbs(target) {
		path = target
	}
	return IsWindowsPath(path) || IsUnixPath(filepath.ToSlash(path))
}

// IsUnixPath recognises names such as /dev/sdb.
func IsUnixPath(path string) bool {
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

// IsWindowsPath recognises names such as \\.\PhysicalDrive1 and \\.\E:, on Windows.
func IsWindowsPath(path string) bool {
	rest, ok := strings.CutPrefix(path, `\\.\`)
	return runtime.GOOS == "windows" && ok && !strings.Contains(rest, `\`)
}
