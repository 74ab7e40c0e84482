package lvm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
)

// segment is a run of a logical volume that is laid out in one way.
type segment struct {
	disk.Range
	// stripes take turns, stripeSize bytes each. A linear segment has one.
	stripes    []area
	stripeSize int64
}

// typeNames are the types that users know by another name.
var typeNames = map[string]string{
	"thin-pool": "thin pool", "cache": "cached", "writecache": "cached", "cache-pool": "cache pool",
	"mirror": "mirrored", "vdo": "VDO", "vdo-pool": "VDO pool",
}

// typeOf leaves out the flags that may follow a plus sign.
func typeOf(s *section) string {
	name, _, _ := strings.Cut(s.text("type"), "+")
	if !isName(name) {
		return "unknown"
	}
	return name
}

func (g *group) readSegments(v *LogicalVolume, s *section) {
	for _, described := range s.sections {
		v.segments = append(v.segments, g.readSegment(v, described))
	}
	slices.SortStableFunc(v.segments, func(a, b segment) int { return cmp.Compare(a.Offset, b.Offset) })
	for _, segment := range v.segments {
		if segment.Offset != v.Size {
			v.markDamaged("a volume's segments do not follow each other")
		}
		v.Size = segment.End()
	}
	if v.Size == 0 || s.number("segment_count") != int64(len(v.segments)) {
		v.markDamaged("a volume lacks a segment")
	}
}

func (g *group) readSegment(v *LogicalVolume, s *section) segment {
	offset, offsetOK := product(s.number("start_extent"), g.extentSize)
	length, lengthOK := product(s.number("extent_count"), g.extentSize)
	if !offsetOK || !lengthOK || length == 0 {
		v.markDamaged("a segment has an impossible place")
		return segment{}
	}
	result := segment{Range: disk.Range{Offset: offset, Length: length}, stripeSize: length}
	if kind := typeOf(s); s.text("type") != "striped" {
		v.Type = kind
		if kind == "striped" {
			kind = "striped, specially flagged"
		}
		v.refuse("an LVM "+cmp.Or(typeNames[kind], strings.Replace(kind, "raid", "RAID ", 1))+" volume", useLinux)
		// Of these types, only pvmove's mirrors lie directly on physical volumes.
		g.readAreas(v, s.list("mirrors"), length)
		return result
	}
	count, stripeOK := s.number("stripe_count"), true
	if count > 1 {
		result.stripeSize, stripeOK = product(s.number("stripe_size"), sectorSize)
	}
	if count < 1 || count > maxText || int64(len(s.list("stripes"))) != 2*count || s.number("extent_count")%count != 0 ||
		!stripeOK || result.stripeSize == 0 || length/count%result.stripeSize != 0 {
		v.markDamaged("a segment's stripes do not add up")
		return result
	}
	if v.Type = cmp.Or(v.Type, "linear"); count > 1 && v.Type == "linear" {
		v.Type = "striped"
	}
	result.stripes = g.readAreas(v, s.list("stripes"), length/count)
	return result
}

// readAreas takes pairs of a physical volume's name and a first extent.
func (g *group) readAreas(v *LogicalVolume, pairs []string, length int64) (areas []area) {
	for ; len(pairs) >= 2; pairs = pairs[2:] {
		m, first := g.members[pairs[0]], parseCount(pairs[1])
		switch {
		case m == nil:
			v.refuse("an LVM volume that is built on another", useLinux)
		case m.start < 0 || first < 0 || first > m.extents-length/g.extentSize:
			v.markDamaged("a segment lies outside its physical volume")
		case m.physical == nil:
			v.refuse("a volume with extents on a missing disk", fmt.Sprintf("it needs the physical volume %s, so attach all the disks to Linux, %s", m.uuid, useLinux))
		default:
			areas = append(areas, area{disk.Range{Offset: m.start + first*g.extentSize, Length: length}, m.physical})
			if !slices.Contains(v.Physical, m.physical) {
				v.Physical = append(v.Physical, m.physical)
			}
		}
	}
	v.areas = append(v.areas, areas...)
	return areas
}
