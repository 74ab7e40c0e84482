// Package container opens a disk image in whatever wraps it. That is told by content, and only the pieces of a
// split file by their names.
//
// xz, gzip, zstd, bzip2 and zip are unpacked once into a [Cache]: as they are read if they have an index of
// blocks, and else when they are opened. Tars, the disks of virtual machines, Android sparse images and DMGs are
// read in place, also from inside a packed file. Other known formats are refused by name, with the command that
// converts them. A [Disk] is never written to: package overlay makes it writable.
//
// Files are untrusted. Memory and unpacked size are bounded, and an image reaches no file outside its
// own folder. docs/reference/containers.md has the limits.
package container

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// DefaultMaxSize is the largest image that is unpacked unless [Options.MaxSize] says otherwise.
const DefaultMaxSize = 256 << 30

// Options says how to open a container. The zero value is usable.
type Options struct {
	// Member names the file in a zip or a tar. By default it is the only one that looks like a disk.
	Member string
	// Cache is where images are unpacked. Empty means [DefaultCache].
	Cache Cache
	// MaxSize bounds an unpacked image, holes included. Zero means [DefaultMaxSize].
	MaxSize int64
	// Blocks holds a container's tables and unpacked clusters. Nil means a cache for this disk.
	Blocks *disk.Cache
	// Progress is told, one call at a time, how much of a packed file has been read. It may be nil.
	Progress func(done, total int64)
	// Remote says how to read a URL.
	Remote remote.Options
	// DownloadProgress is told of a file that must be downloaded whole. The total is zero if the server does not say. It may be nil.
	DownloadProgress func(done, total int64)
}

// Disk is the raw disk in a file. It is safe for concurrent use.
type Disk struct {
	// Formats lists what was unwrapped, outermost first. It is empty for a raw image or a device.
	Formats []Format
	// Files are the paths of all that is read: the named file, any unpacked copy and backing files.
	// Remote files are left out.
	Files []string
	// Stamp is opaque, and differs once any of the files has been written, replaced or moved. It is
	// empty for a device.
	Stamp string
	// SectorSize is a device's logical sector size, and zero for a file.
	SectorSize int
	// ContainerSectorSize is the logical sector size that a container states, if that is not 512, or else zero.
	ContainerSectorSize int
	// Modified is when the named file last changed. It is zero for a device.
	Modified time.Time

	device  disk.Device
	inputs  []input
	touched touchedFiles
	// packed is the file that unpacks to the very bytes of the disk, if any does.
	packed input
}

// Open opens an image for reading, and keeps imgnfs's and QEMU's writers out of its files until it is closed. A
// device is always taken as raw. The path may be an https, http or s3 URL. The context can stop an unpack.
func Open(ctx context.Context, path string, options Options) (*Disk, error) {
	if imageurl.Is(path) {
		return openURL(ctx, path, options)
	}
	file, err := openHostFile(path)
	if err != nil {
		return nil, err
	}
	d, err := openInput(ctx, file, formatOf(file.File), options)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	d.SectorSize, d.Modified = file.SectorSize(), file.ModTime()
	return d, nil
}

// openInput unwraps an input of any kind, in the format that [Detect] found. It closes the input if it fails.
func openInput(ctx context.Context, named input, format Format, options Options) (*Disk, error) {
	d := new(Disk)
	d.hold(named)
	if err := d.unwrap(ctx, named, format, options); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func formatOf(file *disk.File) Format {
	if file.IsDevice() {
		return Raw
	}
	return Detect(file)
}

// Size implements [disk.Device].
func (d *Disk) Size() int64 { return d.device.Size() }

// ReadAt implements [io.ReaderAt].
func (d *Disk) ReadAt(p []byte, off int64) (int, error) { return d.device.ReadAt(p, off) }

// NextData returns an offset from off on, such that all between the two is known to be zero.
func (d *Disk) NextData(off int64) int64 { return sparse.NextData(d.device, off) }

// RawFile returns the file whose bytes are the disk's, such as a raw image or an unpacked copy. It is nil if a
// container is read in place.
func (d *Disk) RawFile() *disk.File {
	if file, isRaw := d.device.(*hostFile); isRaw {
		return file.File
	}
	return nil
}

// Live is [disk.File.Live] for any of the files.
func (d *Disk) Live() bool { return slices.ContainsFunc(d.inputs, input.Live) }

// Check is [disk.File.Check] for all the files. An unpacked copy may be deleted, since it can be made again.
func (d *Disk) Check() error {
	for _, file := range d.toCheck() {
		if err := file.Check(); err != nil {
			return err
		}
	}
	return nil
}

// Close releases the files.
func (d *Disk) Close() (err error) {
	for _, file := range d.inputs {
		err = errors.Join(err, file.Close())
	}
	return err
}
