package driver

import (
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// File is what a format that is read in place is opened over.
type File struct {
	disk.Device
	// Cached is the same bytes through the shared cache: Block for tables, and Decompressed for compressed blocks.
	Cached *disk.Region
	// OpenSibling opens a parent or an extent that the file names, and may be called only during [Driver.Open].
	// That must be a regular file in the image's own folder, and, but for an extent, not one that is open already.
	// Chains are bounded.
	// Its errors are passed on as they are, and its files are closed with the disk.
	OpenSibling func(name string, as SiblingFormat) (disk.Device, error)
	// Folder is where the siblings are.
	Folder Folder
	// Blocks is the shared cache.
	Blocks *disk.Cache
}

// Over returns a file of other bytes, with the same folder and cache.
func (f File) Over(device disk.Device) File {
	f.Device, f.Cached = device, disk.NewRegion(device, 0, device.Size(), f.Blocks)
	return f
}

// SiblingFormat is what a file says of another that it names.
type SiblingFormat int

const (
	// AnyFormat is detected, and may be raw.
	AnyFormat SiblingFormat = iota
	// AnyContainer is detected, and is refused if that finds nothing.
	AnyContainer
	// SameFormat is the naming file's own.
	SameFormat
	// RawFormat is never probed, since a raw file's first sector is its guest's to write.
	RawFormat
	// Extent is as RawFormat, but is no link of the chain.
	Extent
)

// ReadFull fills p, and tells a file that is cut short from failed I/O.
func (f File) ReadFull(p []byte, off int64) error {
	if off < 0 || off > f.Size()-int64(len(p)) {
		return Damaged("it points past its own end")
	}
	if len(p) == 0 {
		return nil
	}
	return sparse.ReadFull(f.Device, p, off)
}

// NextData returns an offset from off on, such that all between the two is known to be zero.
func (f File) NextData(off int64) int64 { return sparse.NextData(f.Device, off) }

// Underlying implements [sparse.Layer].
func (f File) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	return f.Device, off, length
}
