package adapter

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/volume"
)

// evidence is what the engines and the probes find in one place: a partition, or the whole disk.
type evidence struct {
	// volumes has an element for each engine that recognises its format, even if it cannot open it.
	volumes    []Partition
	signatures []probe.Signature
	// One of these is set if LVM's label is there.
	physical    *lvm.PhysicalVolume
	physicalErr error
}

func (m *Image) region(p mbr.Partition) *disk.Region {
	if l, isLogical := m.logicalAt(p.Number); isLogical {
		whole := l.Region(m.options.Cache)
		if p.Size == l.Size {
			return whole
		}
		return disk.NewRegion(whole, 0, p.Size, m.options.Cache)
	}
	return disk.NewRegion(m.source.device, p.Start, p.Size, m.options.Cache)
}

// gather fails if the place cannot be read, for then there is no telling what it holds.
//
// A volume that opens only by a backup loses to partitions that are in use and to any other volume, and
// contests neither. It is then worth no more than a remark, and is not looked for where that is slow.
func (m *Image) gather(place mbr.Partition, choice Choice, isPartitioned bool) (e evidence, err error) {
	if m.region(place).Present() == 0 {
		return e, fmt.Errorf("it lies %w", disk.ErrCutOff)
	}
	for _, f := range formats {
		// Each engine cuts its region into blocks in its own way.
		region, options := m.region(place), m.options
		options.noBackups = m.source.slowSeeks && choice == "" && (isPartitioned || slices.ContainsFunc(e.volumes, Partition.opensFromPrimary))
		switch v, err := f.open(region, options); {
		case errors.Is(err, volume.ErrUnrecognised):
		case err == nil || isPermanent(err):
			e.volumes = append(e.volumes, Partition{Partition: place, Volume: v, Err: err, format: f, region: region, locks: newFileLocks()})
		case len(e.volumes) == 0:
			return e, err
		}
	}
	e.signatures = probe.Signatures(m.region(place))
	err = m.gatherLVM(&e, place)
	return e, err
}

// isPermanent tells what is wrong with a volume from a read that may work next time.
func isPermanent(err error) bool {
	return errors.As(err, new(*volume.CorruptError)) || errors.As(err, new(*volume.UnsupportedError)) ||
		errors.Is(err, disk.ErrCutOff) || errors.Is(err, disk.ErrOutside)
}

func (p Partition) recognised() bool {
	return !errors.Is(p.Err, volume.ErrUnrecognised) && !errors.Is(p.Err, disk.ErrCutOff)
}

// identified is more than recognised: damage alone may be two bytes that match by chance.
func (p Partition) identified() bool {
	return p.Volume != nil || errors.As(p.Err, new(*volume.UnsupportedError))
}

// opensFromPrimary is false for a volume that is read through a backup, which outlives a reformat.
func (p Partition) opensFromPrimary() bool {
	return p.Volume != nil && !hasCondition(p.Volume, volume.FromBackup)
}

func hasCondition(v volume.Volume, kind volume.ConditionKind) bool {
	return slices.ContainsFunc(v.Info().Conditions, func(c volume.Condition) bool { return c.Kind == kind })
}

// formatName is for a partition that is recognised.
func (p Partition) formatName() string {
	if p.Volume != nil {
		return p.Volume.Info().Format
	}
	if unsupported, ok := errors.AsType[*volume.UnsupportedError](p.Err); ok {
		return unsupported.What
	}
	if p.format != nil {
		return fmt.Sprintf("a damaged %s volume", p.format.As)
	}
	return "something that cannot be read"
}

// fitsBefore reports whether a volume uses nothing from an offset of the disk onwards.
func (m *Image) fitsBefore(p Partition, offset int64) bool {
	if p.physical != nil {
		return p.physical.Size <= offset-p.Start
	}
	p.Size = min(p.Size, offset-p.Start)
	v, err := p.format.open(m.region(p.Partition), m.options)
	return err == nil && !hasCondition(v, volume.CutOff)
}

// looksUnused reports whether a partition starts with zeros, as if it had never been formatted.
func (m *Image) looksUnused(p Partition) bool {
	region := m.region(p.Partition)
	start := make([]byte, min(region.Present(), 64<<10))
	_, err := region.ReadAt(start, 0)
	return err == nil && !slices.ContainsFunc(start, func(b byte) bool { return b != 0 })
}

// activity is what a volume's top directory shows of its use.
type activity struct {
	// broken means that the directory cannot be read. The rest is then zero.
	broken   bool
	hasFiles bool
	latest   time.Time
}

func activityOf(v volume.Volume) (a activity) {
	const sample = 1000
	seen, unreadable := 0, 0
	err := v.List(v.Root(), 0, volume.WithAttrs, func(e *volume.Entry) bool {
		if e.AttrErr != nil {
			unreadable++
		} else if e.Name != "." && e.Name != ".." && e.Name != "lost+found" {
			a.hasFiles = true
		}
		if e.AttrErr == nil && e.Attr.Changed.After(a.latest) {
			a.latest = e.Attr.Changed
		}
		seen++
		return seen < sample
	})
	if !a.hasFiles && (err != nil || unreadable > 0) {
		return activity{broken: true}
	}
	return a
}
