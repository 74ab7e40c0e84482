package adapter

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/volume"
)

// signOfCutOff returns a clause that says why the disk's end seems to be missing, or "". A raw file, a fixed VHD
// and a split set state their size nowhere but at the end, so the evidence is mostly what they hold.
func (m *Image) signOfCutOff() string {
	if m.Table != nil {
		var end int64
		for _, p := range m.Table.Partitions {
			end = max(end, p.Start+p.Size)
		}
		if end > m.Size {
			return fmt.Sprintf("it is %d bytes too short for its partitions", end-m.Size)
		}
	}
	const sectorSize = 512
	switch {
	case slices.ContainsFunc(m.Partitions, m.passesTheEnd):
		return "it is too short for the volume that it holds"
	case len(m.Containers) == 0 && strings.EqualFold(path.Ext(m.source.path), ".vhd"):
		return "it is named as a VHD, and has no footer"
	case slices.Equal(m.Containers, []container.Format{container.Split}) && m.Size%sectorSize != 0:
		return "its last piece ends in the middle of a sector"
	}
	return ""
}

// passesTheEnd leaves out a volume that is only too large for a partition before the disk's end.
func (m *Image) passesTheEnd(p Partition) bool {
	switch {
	case p.LogicalVolume != nil, p.Start+p.Size < m.Size:
		return false
	case p.physical != nil:
		return p.physical.Size > p.Size
	case p.Volume != nil:
		return hasCondition(p.Volume, volume.CutOff)
	}
	return errors.Is(p.Err, disk.ErrCutOff) || errors.Is(p.Err, disk.ErrOutside)
}
