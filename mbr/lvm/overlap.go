package lvm

import (
	"cmp"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// claim is some extents of a logical volume or, without one, a part that LVM keeps for itself.
type claim struct {
	disk.Range
	owner *LogicalVolume
}

// markOverlaps restricts the volumes that share bytes with anything, themselves included, or that leave their place.
func markOverlaps(physical []*PhysicalVolume, logical []*LogicalVolume) {
	claims := map[*PhysicalVolume][]claim{}
	for _, v := range logical {
		for _, a := range v.areas {
			claims[a.physical] = append(claims[a.physical], claim{a.Range, v})
			if !a.isPresent() {
				v.restrict(volume.CutOff, "some of its extents lie past the end of their partition, or of the image; get the whole disk, or mend its table")
			}
		}
	}
	for _, pv := range physical {
		all := claims[pv]
		for _, r := range pv.reserved {
			all = append(all, claim{Range: r})
		}
		slices.SortStableFunc(all, func(a, b claim) int { return cmp.Compare(a.Offset, b.Offset) })
		// Whatever overlaps an earlier claim also overlaps the one that reaches furthest.
		var furthest claim
		for _, c := range all {
			if c.Offset < furthest.End() {
				c.noteOverlap(furthest)
				furthest.noteOverlap(c)
			}
			if c.End() > furthest.End() {
				furthest = c
			}
		}
	}
}

func (c claim) noteOverlap(other claim) {
	what := "LVM's label or metadata"
	if other.owner != nil {
		what = "those of " + other.owner.MapperName()
	}
	if c.owner != nil {
		c.owner.restrict(volume.Overlapping, "its extents overlap "+what+"; restore the metadata with vgcfgrestore on Linux")
	}
}

func (a area) isPresent() bool { return a.End() <= a.physical.present() }
