package mbr

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

// claim is the bytes of a partition or, without one, of a part of the table.
type claim struct {
	disk.Range
	partition *Partition
}

// markOverlaps finds the partitions that share bytes with another, or with the table's own sectors.
func (t *Table) markOverlaps(own []disk.Range) {
	var claims []claim
	for _, r := range own {
		claims = append(claims, claim{Range: r})
	}
	for i, p := range t.Partitions {
		claims = append(claims, claim{disk.Range{Offset: p.Start, Length: p.Size}, &t.Partitions[i]})
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return cmp.Compare(a.Offset, b.Offset) })
	// Whatever overlaps an earlier claim also overlaps the one that reaches furthest.
	var furthest claim
	for _, c := range claims {
		if c.Offset < furthest.End() {
			t.noteOverlap(furthest.partition, c.partition)
			t.noteOverlap(c.partition, furthest.partition)
		}
		if c.End() > furthest.End() {
			furthest = c
		}
	}
}

func (t *Table) noteOverlap(p, other *Partition) {
	if p == nil || p.Overlaps {
		return
	}
	what := "the partition table"
	if other != nil {
		what = fmt.Sprint("partition ", other.Number)
	}
	p.Overlaps = true
	t.warn("partition %d overlaps %s", p.Number, what)
}
