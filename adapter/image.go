package adapter

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// Options says how to open an image. The zero value is usable.
type Options struct {
	// CodePage decodes FAT's short names. Zero means 437.
	CodePage fat.CodePage
	// Location is the time zone of FAT's times. Nil means the local one.
	Location *time.Location
	// Cache holds metadata, and may be shared between images. Nil means one for this image.
	Cache *disk.Cache
	// Logger is told of damage and failed I/O. Nil means slog's default.
	Logger *slog.Logger

	// Writable opens the image for writing, and keeps every other user of it out.
	Writable bool
	// Force also writes to volumes that are marked dirty or as having errors.
	Force bool
	// StateDir holds the logs and tables of any number of images. By default a file's are in
	// IMAGE.imgnfs, and a device's under $XDG_STATE_HOME/imgnfs.
	StateDir string
}

// Image is an open disk image or device.
type Image struct {
	// Size is in bytes.
	Size     int64
	IsDevice bool
	// Table is nil for an unpartitioned image.
	Table *mbr.Table
	// Partitions follows the table. Without one, the whole image is partition 1.
	Partitions []Partition

	source  Source
	state   disk.HostFolder
	options Options
}

// Partition is a part of an image, and what was found in it.
type Partition struct {
	mbr.Partition
	// Volume is nil if the partition cannot be served. Err then says why: it is
	// [volume.ErrUnrecognised], a [*volume.UnsupportedError], damage or failed I/O.
	Volume volume.Volume
	Err    error

	// engine is set if the contents are of a format that has one.
	engine *engine
}

// Writable reports whether the volume can be changed now.
func (p Partition) Writable() bool {
	v, ok := p.Volume.(volume.Writable)
	return ok && v.Writable()
}

// Folder is the partition's name within a partitioned export, such as "p1".
func (p Partition) Folder() string { return fmt.Sprintf("p%d", p.Number) }

// ContainerError reports a file that holds a disk image in a packed form.
type ContainerError struct {
	// Format names the container, such as "xz".
	Format string
	// Remedy says how to get a raw image out of it.
	Remedy string
}

func (e *ContainerError) Error() string { return "it is in " + e.Format + " format, not a raw image" }

// Close makes every change durable, and releases the image. An error means that the log is still
// needed, and the next writable Open will use it.
func (m *Image) Close() error {
	var err error
	for _, p := range m.Partitions {
		if v, ok := p.Volume.(volume.Writable); ok {
			err = errors.Join(err, v.Close())
		}
	}
	if m.options.Writable && !m.IsDevice && m.state != "" {
		_ = os.Remove(string(m.state)) // It goes only if it is empty.
	}
	return errors.Join(err, m.source.close())
}

// survey believes a partition table that leads to file systems. A disk that was reformatted may
// keep traces of both a table and a whole-disk file system, and some FAT formatters write a table
// whose one partition is the disk itself.
func (m *Image) survey() error {
	table, tableErr := mbr.Read(m.source.Device, m.source.SectorSize)
	if tableErr == nil {
		m.Table = table
		for _, entry := range table.Partitions {
			m.Partitions = append(m.Partitions, m.openPartition(entry))
		}
		if slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.Start > 0 && p.recognised() }) {
			return nil
		}
	}
	if whole := m.openPartition(mbr.Partition{Number: 1, Size: m.Size}); whole.recognised() {
		m.Table, m.Partitions = nil, []Partition{whole}
		return nil
	}
	if format := container.Detect(m.source.Device); format != container.Raw {
		return &ContainerError{string(format), format.Remedy()}
	}
	if errors.Is(tableErr, mbr.ErrNoTable) {
		return volume.ErrUnrecognised
	}
	return tableErr
}

func (p Partition) recognised() bool {
	return !errors.Is(p.Err, volume.ErrUnrecognised) && !errors.Is(p.Err, disk.ErrCutOff)
}

func (m *Image) region(p mbr.Partition) *disk.Region {
	return disk.NewRegion(m.source.Device, p.Start, p.Size, m.options.Cache)
}

func (m *Image) openPartition(entry mbr.Partition) Partition {
	region := m.region(entry)
	if region.Present() == 0 {
		return Partition{Partition: entry, Err: fmt.Errorf("it lies %w", disk.ErrCutOff)}
	}
	for _, e := range engines {
		if v, err := e.open(region, m.options); !errors.Is(err, volume.ErrUnrecognised) {
			return Partition{Partition: entry, Volume: v, Err: err, engine: e}
		}
	}
	if name := probe.Name(region); name != "" {
		return Partition{Partition: entry, Err: &volume.UnsupportedError{What: name}}
	}
	return Partition{Partition: entry, Err: volume.ErrUnrecognised}
}
