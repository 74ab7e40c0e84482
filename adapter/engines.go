package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/volume"
)

// engines are tried in order. FAT is before ext: mke2fs clears a boot sector, but not every FAT
// formatter clears the place of ext's superblock.
var engines = []*engine{
	newEngine(fat.Open, fat.OpenWritable, func(o Options) fat.Options { return fat.Options{CodePage: o.CodePage, Location: o.Location} }),
	newEngine(exfat.Open, exfat.OpenWritable, func(o Options) exfat.Options { return exfat.Options{Location: o.Location} }),
	newEngine(ext2.Open, ext2.OpenWritable, func(Options) ext2.Options { return ext2.Options{} }),
}

// engine opens one family of formats.
type engine struct {
	// open fails with volume.ErrUnrecognised for any other.
	open func(*disk.Region, Options) (volume.Volume, error)
	// openWritable is nil for an engine that only reads.
	openWritable func(*disk.Journal, Options, volume.WriteOptions) (volume.Volume, error)
}

// newEngine takes an engine's two constructors, of which the second may be nil, and a function that
// picks its own options out of an image's.
func newEngine[O any](
	open func(*disk.Region, O) (volume.Volume, error),
	openWritable func(*disk.Journal, O, volume.WriteOptions) (volume.Writable, error),
	own func(Options) O,
) *engine {
	e := &engine{open: func(region *disk.Region, o Options) (volume.Volume, error) { return open(region, own(o)) }}
	if openWritable != nil {
		e.openWritable = func(journal *disk.Journal, o Options, write volume.WriteOptions) (volume.Volume, error) {
			return openWritable(journal, own(o), write)
		}
	}
	return e
}
