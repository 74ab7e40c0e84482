package container

import (
	"errors"
	"io"
	"io/fs"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/container/internal/vmdk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const maxBackingFiles = 16

// chain opens a format that is read in place, and whatever it stands on.
type chain struct {
	disk *Disk
	folder
	blocks *disk.Cache
	depth  int
}

func (c chain) open(file disk.Device, format Format) (disk.Device, error) {
	if format == Raw && c.depth == 0 {
		return file, refuseFlatExtent(c.folder)
	}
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
	return openInPlace(file, format, driver.File{Blocks: c.blocks, Folder: c.folder, OpenSibling: func(name string, as driver.SiblingFormat) (disk.Device, error) {
		sibling, err := c.openSibling(format, name, as)
		return sibling, siblingError(name, err)
	}})
}

func refuseFlatExtent(f folder) error {
	return vmdkFormat.publicError(vmdk.RefuseFlatExtent(driver.File{Folder: f}))
}

func openInPlace(file disk.Device, format Format, surroundings driver.File) (disk.Device, error) {
	device, err := format.row().Open(surroundings.Over(file))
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

func (d driverDisk) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	return d.Device, off, length
}

// sectorSize is zero unless a container states one.
func sectorSize(device disk.Device) int {
	d, _ := device.(driverDisk)
	if stated, ok := d.Device.(interface{ SectorSize() int }); ok {
		return stated.SectorSize()
	}
	return 0
}

// siblingError names the deepest file that failed.
func siblingError(name string, err error) error {
	if _, deeper := errors.AsType[*BackingError](err); deeper || err == nil {
		return err
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return &driver.SiblingError{Name: name, Err: err}
}

// openSibling opens what a file in the format named.
func (c chain) openSibling(format Format, name string, as driver.SiblingFormat) (disk.Device, error) {
	file, err := c.beside.openSibling(name)
	if err != nil {
		return nil, err
	}
	if as != driver.Extent && (c.depth > maxBackingFiles || c.disk.holds(file.name())) {
		_ = file.Close()
		return nil, ErrLongChain
	}
	c.disk.hold(file)
	c.name = baseName(file)
	switch as {
	case driver.RawFormat, driver.Extent:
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
