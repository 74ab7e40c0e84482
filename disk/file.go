package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

// Reasons why [Open] refuses a path that exists.
var (
	ErrEmpty   = errors.New("it is empty")
	ErrFolder  = errors.New("it is a folder")
	ErrNotDisk = errors.New("it is neither a regular file nor a disk device")
)

// File is an image file or a block device.
type File struct {
	file     *os.File
	size     int64
	modified time.Time
	// sectorSize is zero for an image file, which has no geometry of its own.
	sectorSize int
}

// Open opens an image file or a block device for reading.
func Open(path string) (*File, error) {
	// Opening a FIFO would block until it had a writer, so look first.
	if info, err := os.Stat(path); err == nil {
		if err := checkKind(info.Mode()); err != nil {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
	handle, err := os.Open(path)
	if err != nil {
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

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }

// readAligned serves any range from a device that transfers only whole sectors.
func readAligned(device io.ReaderAt, sector int64, p []byte, off int64) (int, error) {
	lead := off % sector
	if off < 0 || lead == 0 && int64(len(p))%sector == 0 {
		return device.ReadAt(p, off)
	}
	whole := make([]byte, (lead+int64(len(p))+sector-1)/sector*sector)
	got, err := device.ReadAt(whole, off-lead)
	n := copy(p, whole[min(int(lead), got):got])
	if n == len(p) {
		return n, nil
	}
	return n, err
}
