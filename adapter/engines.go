package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// engines are all tried, and their findings weighed. They are in the order of their headers on a volume.
// The weighing decides about a table in a boot sector, so the engines ignore it.
var engines = []*engine{
	newEngine(format{choice: AsFAT, hasBootSector: true}, fat.Open, fat.OpenWritable, func(o Options) fat.Options {
		return fat.Options{CodePage: o.CodePage, Location: o.Location, IgnoreTable: true}
	}),
	newEngine(format{choice: AsExFAT, hasBootSector: true}, exfat.Open, exfat.OpenWritable, func(o Options) exfat.Options {
		return exfat.Options{Location: o.Location, IgnoreTable: true}
	}),
	newEngine(format{choice: AsExt}, ext2.Open, ext2.OpenWritable, func(Options) ext2.Options { return ext2.Options{} }),
}

// format is what the weighing needs to know of a family of formats.
type format struct {
	choice Choice
	// hasBootSector means that the volume's header is its first sector, which most formatters overwrite.
	hasBootSector bool
	traits        probe.Traits
}

// engine opens one family of formats.
type engine struct {
	format
	// open fails with volume.ErrUnrecognised for any other.
	open func(*disk.Region, Options) (volume.Volume, error)
	// openWritable is nil for an engine that only reads.
	openWritable func(*disk.Journal, Options, volume.WriteOptions) (volume.Volume, error)
}

// newEngine takes an engine's two constructors, of which the second may be nil, and a function that
// picks its own options out of an image's.
func newEngine[O any](
	f format,
	open func(*disk.Region, O) (volume.Volume, error),
	openWritable func(*disk.Journal, O, volume.WriteOptions) (volume.Writable, error),
	own func(Options) O,
) *engine {
	e := &engine{format: f, open: func(region *disk.Region, o Options) (volume.Volume, error) { return open(region, own(o)) }}
	if openWritable != nil {
		e.openWritable = func(journal *disk.Journal, o Options, write volume.WriteOptions) (volume.Volume, error) {
			return openWritable(journal, own(o), write)
		}
	}
	return e
}
