package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// Format describes a family of file systems that [Open] has an engine for.
type Format struct {
	// Name is for lists, such as "ext2/3/4". A volume's own is in [volume.Info].
	Name string
	// As is the value of [Options.As] that chooses it.
	As Choice
	// ReadOnly means that its volumes are never written, whatever the options.
	ReadOnly bool

	// Checker is the command that repairs a volume, less the path. It is empty if Unix has none.
	Checker string
	// CheckerTakesOffset means that the path may end in "?offset=BYTES".
	CheckerTakesOffset bool
	// RepairAdvice stands in for a Checker. It is a lower-case clause, such as "repair it in Windows with chkdsk /f".
	RepairAdvice string
}

// Formats lists the file systems that are served.
func Formats() []Format {
	var all []Format
	for _, f := range formats {
		all = append(all, f.describe())
	}
	return all
}

// Format is the zero value if no engine recognised the partition's contents.
func (p Partition) Format() Format {
	if p.format == nil {
		return Format{}
	}
	return p.format.describe()
}

// format is a row of [formats]. Its ReadOnly is left out, as the engine tells that.
type format struct {
	Format
	// hasBootSector means that the volume's header is its first sector, which most formatters overwrite.
	hasBootSector bool
	// fillsStart means that every formatter writes all of a volume's first [usuallyRewritten] bytes.
	fillsStart bool
	// erasesTable means that formatting leaves no room for a partition table, so one that is there came later.
	erasesTable bool
	// signatures are the names that package probe has for the format, if any. They give it their traits.
	signatures []string
	engine
}

func (f *format) describe() Format {
	described := f.Format
	described.ReadOnly = !f.isWritable()
	return described
}

func (f *format) isWritable() bool { return f != nil && f.openWritable != nil }

func (f *format) owns(s probe.Signature) bool { return slices.Contains(f.signatures, s.Name) }

// engine opens one family of formats.
type engine struct {
	// open fails with volume.ErrUnrecognised for any other.
	open func(*disk.Region, Options) (volume.Volume, error)
	// openWritable is nil for an engine that only reads.
	openWritable func(*disk.Journal, Options, volume.WriteOptions) (volume.Volume, error)
}

// readOnly takes an engine's constructor, and a function that picks its own options out of an image's.
func readOnly[O any](open func(*disk.Region, O) (volume.Volume, error), own func(Options) O) engine {
	return engine{open: func(region *disk.Region, o Options) (volume.Volume, error) { return open(region, own(o)) }}
}

// readWrite is [readOnly] for an engine that has both constructors.
func readWrite[O any](
	open func(*disk.Region, O) (volume.Volume, error),
	openWritable func(*disk.Journal, O, volume.WriteOptions) (volume.Writable, error),
	own func(Options) O,
) engine {
	e := readOnly(open, own)
	e.openWritable = func(journal *disk.Journal, o Options, write volume.WriteOptions) (volume.Volume, error) {
		return openWritable(journal, own(o), write)
	}
	return e
}

// defaults is for an engine that takes none of an image's options.
func defaults[O any](Options) (zero O) { return zero }
