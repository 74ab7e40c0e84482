package disk

import (
	"slices"
	"sort"
)

// Range is a run of bytes in a region.
type Range struct {
	Offset, Length int64
}

// End is the offset just past the range.
func (r Range) End() int64 { return r.Offset + r.Length }

func (r Range) overlaps(other Range) bool { return r.Offset < other.End() && other.Offset < r.End() }

// rangeSet is sorted, and no two of its ranges touch.
type rangeSet []Range

// after returns the index of the first range that ends past an offset.
func (s rangeSet) after(off int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End() > off })
}

func (s *rangeSet) add(r Range) {
	first := s.after(r.Offset - 1)
	last, start, end := first, r.Offset, r.End()
	for ; last < len(*s) && (*s)[last].Offset <= end; last++ {
		start, end = min(start, (*s)[last].Offset), max(end, (*s)[last].End())
	}
	*s = slices.Replace(*s, first, last, Range{start, end - start})
}

func (s rangeSet) overlaps(r Range) bool {
	i := s.after(r.Offset)
	return i < len(s) && s[i].overlaps(r)
}

// firstGap returns the first part of r that is outside the set. Its length is zero if there is none.
func (s rangeSet) firstGap(r Range) Range {
	start, end, i := r.Offset, r.End(), s.after(r.Offset)
	if i < len(s) && s[i].Offset <= start {
		start = min(end, s[i].End())
		i++
	}
	if i < len(s) {
		end = min(end, s[i].Offset)
	}
	return Range{start, end - start}
}
