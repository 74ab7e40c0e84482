package adapter

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/mbr/lvm"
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
	// IMAGE.imgnfs, an overlay's in OVERLAY.imgnfs, and a device's under $XDG_STATE_HOME/imgnfs.
	StateDir string

	// Offset is where the partition table or the file system starts, in bytes from the disk's start. It is a
	// multiple of 512, unless it leads to a format that is only read.
	Offset int64
	// As settles what the disk is, where [Image.Findings] shows that to be in doubt.
	As Choice
	// Overlay is the path of a copy-on-write layer. It takes all writes, and the image is only read.
	// With Writable it is made if it is missing.
	Overlay string
	// Snapshot is the number of a fog disk's. Zero means the one that the overlay was made on, or else the newest.
	Snapshot int
	// Container says how to unpack. Its Blocks defaults to Cache.
	Container container.Options
	// CheckProgress is told how much of an overlay's base has been hashed. It may be nil.
	CheckProgress func(done, total int64)

	// Removable treats a file as a device's card: one that may be missing, replaced or overwritten.
	Removable bool

	// reader keeps apart the handles of two copies of a card that are in two readers.
	reader string
	// noSearch spares a disk that is not recognised the search for an offset.
	noSearch bool
	// noBackups spares a place the search for a volume that has only a backup of its header.
	noBackups bool
}

// Image is an open disk image or device.
type Image struct {
	// Size is in bytes.
	Size     int64
	IsDevice bool
	// Containers lists what was unwrapped, outermost first.
	Containers []container.Format
	// Fog is nil unless the image is a fog disk.
	Fog *FogInfo
	// Overlay is nil without one.
	Overlay *OverlayInfo
	// Offset repeats [Options.Offset].
	Offset int64
	// Files are the paths of all that holds the disk: the image, its unpacked copy, its backing files
	// and the overlay.
	Files []string
	// Live means that QEMU was writing to the disk when it was opened, so what is read may be inconsistent.
	Live bool
	// Table is nil for an unpartitioned image. Its starts count from the disk's, whatever the offset.
	Table *mbr.Table
	// Partitions follows the table. Without one, the whole image is partition 1. Logical volumes come
	// next, numbered from 32768. The disc of a hybrid image comes last, with the number 0.
	Partitions []Partition
	// Findings are what else was seen.
	Findings []Finding

	source  source
	state   disk.HostFolder
	options Options
	// restrictions are what the findings mean for each partition, by its number.
	restrictions map[int][]volume.Condition
	// logical has the logical volumes by their numbers, and physicalSeen counts the labels that were read.
	logical      []logicalPlace
	physicalSeen int
	// adopted names the journals that volumes have taken over from a run that knew them by another name.
	adopted []string
	// changed is closed once [Image.Check] has failed.
	changed    chan struct{}
	changeOnce sync.Once
}

// Partition is a part of an image, and what was found in it.
type Partition struct {
	mbr.Partition
	// Volume is nil if the partition cannot be served. Err then says why: it is
	// [volume.ErrUnrecognised], a [*volume.UnsupportedError], damage or failed I/O.
	Volume volume.Volume
	Err    error
	// UnreadableStateDir is a folder that this user may not read, and where the volume's log would be.
	UnreadableStateDir string
	// LogicalVolume is set for a logical volume of LVM. Start is then where its first byte is, and the rest
	// may lie anywhere.
	LogicalVolume *lvm.LogicalVolume

	// folder is a logical volume's name, and physical is set for a physical volume.
	folder   string
	physical *lvm.PhysicalVolume
	// format is set if an engine recognised the contents.
	format *format
	region *disk.Region
	// locks is shared by all the volume's exports.
	locks *fileLocks
}

// Writable reports whether the volume can be changed now.
func (p Partition) Writable() bool {
	v, ok := p.Volume.(volume.Writable)
	return ok && v.Writable()
}

// Folder is the partition's name within a partitioned export, such as "p1", "disc" for a hybrid's disc, or
// "vg-root" for a logical volume.
func (p Partition) Folder() string {
	if p.LogicalVolume != nil {
		return p.folder
	}
	if p.Number == wholeDisk && p.Volume != nil {
		return discFolder
	}
	return partitionFolder(p.Number)
}

func partitionFolder(number int) string { return fmt.Sprint("p", number) }

// Close makes every change durable, and releases the image. An error means that the log is still
// needed, and the next writable Open will use it, unless it is one of [Image.Check].
func (m *Image) Close() error {
	var err error
	for _, p := range m.Partitions {
		if v, ok := p.Volume.(volume.Writable); ok {
			err = errors.Join(err, v.Close())
		}
	}
	if m.options.Writable && !m.source.isDevice && m.state != "" {
		err = errors.Join(m.checkWrites(), err)
		m.cleanUpStateFolder(string(m.state))
	}
	return errors.Join(err, m.source.Close())
}
