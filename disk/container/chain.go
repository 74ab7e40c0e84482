package container

import (
	"errors"
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const maxBackingFiles = 16

// chain opens a format that is read in place, and whatever it stands on.
type chain struct {
	disk *Disk
	// beside is the input whose folder is the only place for backing files.
	beside input
	blocks *disk.Cache
	depth  int
}

func (c chain) open(file disk.Device, format Format) (disk.Device, error) {
	if format == Raw {
		return file, nil
	}
	if !format.readInPlace() {
		return nil, format.unsupported()
	}
	if c.blocks == nil {
		c.blocks = disk.NewCache(disk.DefaultCacheSize)
	}
	c.depth++
	return openInPlace(file, format, c.blocks, func(name string, as driver.SiblingFormat) (disk.Device, error) {
		sibling, err := c.openSibling(format, name, as)
		return sibling, backingError(name, err)
	})
}

func openInPlace(file disk.Device, format Format, blocks *disk.Cache, openSibling func(string, driver.SiblingFormat) (disk.Device, error)) (disk.Device, error) {
	device, err := format.row().Open(driver.File{Device: file, Cached: disk.NewRegion(file, 0, file.Size(), blocks), OpenSibling: openSibling})
	if err != nil {
		return nil, format.publicError(err)
	}
	return driverDisk{device, format}, nil
}

// driverDisk is a driver's disk, with this package's errors.
type driverDisk struct {
	disk.Device
	format Format
}

func (d driverDisk) ReadAt(p []byte, off int64) (int, error) {
	n, err := d.Device.ReadAt(p, off)
	return n, d.format.publicError(err)
}

func (d driverDisk) NextData(off int64) int64 { return sparse.NextData(d.Device, off) }

// backingError names the deepest file that failed.
func backingError(name string, err error) error {
	if _, deeper := errors.AsType[*BackingError](err); deeper || err == nil {
		return err
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return &BackingError{name, err}
}

// openSibling opens what a file in the format named.
func (c chain) openSibling(format Format, name string, as driver.SiblingFormat) (disk.Device, error) {
	file, err := c.beside.openSibling(name)
	if err != nil {
		return nil, err
	}
	if c.depth > maxBackingFiles || c.disk.holds(file.name()) {
		_ = file.Close()
		return nil, ErrLongChain
	}
	c.disk.hold(file)
	switch as {
	case driver.RawFormat:
		return file, nil
	case driver.SameFormat:
		return c.open(file, format)
	case driver.AnyFormat, driver.AnyContainer:
	}
	detected := Detect(file)
	if detected == Raw && as == driver.AnyContainer {
		return nil, format.publicError(driver.Unsupported("a backing file of an unknown kind"))
	}
	return c.open(file, detected)
}
