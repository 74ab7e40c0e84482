package card

import (
	"bytes"
	"slices"
	"sort"
)

const (
	// No run crosses a multiple of maxRun, which is thus the most that leaves between two checks of the card.
	maxRun = 1 << 20
	// runOverhead bounds the number of runs in a queue.
	runOverhead = 512
)

// run is the bytes of one request.
type run struct {
	offset int64
	data   []byte
}

func (r run) end() int64 { return r.offset + int64(len(r.data)) }

// runs are sorted, and no two of them could be joined.
type runs struct {
	list  []run
	bytes int
}

func (s *runs) cost() int { return s.bytes + runOverhead*len(s.list) }

// after returns the index of the first run that ends past an offset.
func (s *runs) after(off int64) int {
	return sort.Search(len(s.list), func(i int) bool { return s.list[i].end() > off })
}

// add copies p over whatever is there.
func (s *runs) add(p []byte, off int64) {
	for len(p) > 0 {
		length := min(len(p), int(maxRun-off%maxRun))
		s.join(p[:length], off)
		p, off = p[length:], off+int64(length)
	}
}

// join is add for what fits one run.
func (s *runs) join(p []byte, off int64) {
	end, floor := off+int64(len(p)), off-off%maxRun
	first := s.after(max(off-1, floor))
	last, joined := first, run{offset: off}
	for last < len(s.list) && s.list[last].offset <= min(end, floor+maxRun-1) {
		last++
	}
	touched := s.list[first:last]
	if len(touched) > 0 && touched[0].offset <= off {
		joined = touched[0]
	}
	if joined.end() >= end {
		copy(joined.data[off-joined.offset:], p)
		return
	}
	joined.data = append(joined.data[:off-joined.offset], p...)
	for _, r := range touched {
		if s.bytes -= len(r.data); r.end() > end {
			joined.data = append(joined.data, r.data[end-r.offset:]...)
		}
	}
	s.list, s.bytes = slices.Replace(s.list, first, last, joined), s.bytes+len(joined.data)
}

// takeFrom removes the first run that ends past an offset, or else the very first. There must be one.
func (s *runs) takeFrom(off int64) run {
	i := s.after(off) % len(s.list)
	taken := s.list[i]
	s.list, s.bytes = slices.Delete(s.list, i, i+1), s.bytes-len(taken.data)
	return taken
}

// copyOf returns the parts that lie in a range.
func (s *runs) copyOf(off int64, length int) (parts []run) {
	end := off + int64(length)
	for _, r := range s.list[s.after(off):] {
		if r.offset >= end {
			break
		}
		from, to := max(off, r.offset), min(end, r.end())
		parts = append(parts, run{from, bytes.Clone(r.data[from-r.offset : to-r.offset])})
	}
	return parts
}
