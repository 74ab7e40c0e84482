package adapter

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// survey believes a partition table that leads to file systems. A disk that was reformatted may
// keep traces of both a table and a whole-disk file system, and some FAT formatters write a table
// whose one partition is the disk itself.
func (m *Image) survey() error {
	if m.Offset < 0 || m.Offset >= m.Size || m.Offset%offsetUnit != 0 {
		return ErrBadOffset
	}
	rest := io.NewSectionReader(m.source.device, m.Offset, m.Size-m.Offset)
	table, tableErr := mbr.Read(rest, m.source.sectorSize)
	if tableErr == nil {
		m.Table = table
		for i := range table.Partitions {
			entry := &table.Partitions[i]
			entry.Start += min(m.Offset, math.MaxInt64-entry.Start-entry.Size)
			m.Partitions = append(m.Partitions, m.openPartition(*entry))
		}
		if slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.Start > m.Offset && p.recognised() }) {
			return nil
		}
	}
	if whole := m.openPartition(mbr.Partition{Number: 1, Start: m.Offset, Size: rest.Size()}); whole.recognised() {
		m.Table, m.Partitions = nil, []Partition{whole}
		return nil
	}
	if format := container.Detect(rest); format != container.Raw {
		return &ContainerError{format}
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
	return disk.NewRegion(m.source.device, p.Start, p.Size, m.options.Cache)
}

func (m *Image) openPartition(entry mbr.Partition) Partition {
	region := m.region(entry)
	if region.Present() == 0 {
		return Partition{Partition: entry, Err: fmt.Errorf("it lies %w", disk.ErrCutOff)}
	}
	for _, e := range engines {
		if v, err := e.open(region, m.options); !errors.Is(err, volume.ErrUnrecognised) {
			return Partition{Partition: entry, Volume: v, Err: err, engine: e, region: region, locks: newFileLocks()}
		}
	}
	if name := probe.Name(region); name != "" {
		return Partition{Partition: entry, Err: &volume.UnsupportedError{What: name}}
	}
	return Partition{Partition: entry, Err: volume.ErrUnrecognised}
}
