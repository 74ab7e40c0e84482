package stress

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

const pageSize = 4096

var zeroPage = make([]byte, pageSize)

// content is a version of a file's bytes. It never changes, and has no page that is all zeros.
type content struct {
	size  int64
	pages map[int64][]byte
}

func (c content) page(number int64) []byte {
	if page := c.pages[number]; page != nil {
		return page
	}
	return zeroPage
}

func (c content) equal(other content) bool {
	return c.size == other.size && maps.EqualFunc(c.pages, other.pages, bytes.Equal)
}

func (c content) resized(size int64) content {
	next := content{size, make(map[int64][]byte, len(c.pages))}
	for number, page := range c.pages {
		if number*pageSize < size {
			next.pages[number] = page
		}
	}
	if size < c.size {
		next.put(zeroPage[size%pageSize:], size)
	}
	return next
}

func (c content) written(p []byte, off int64) content {
	next := c.resized(max(c.size, off+int64(len(p))))
	next.put(p, off)
	return next
}

func (c content) put(p []byte, off int64) {
	for len(p) > 0 {
		page := bytes.Clone(c.page(off / pageSize))
		n := copy(page[off%pageSize:], p)
		if c.pages[off/pageSize] = page; bytes.Equal(page, zeroPage) {
			delete(c.pages, off/pageSize)
		}
		p, off = p[n:], off+int64(n)
	}
}

// readContent skips long holes, but for their ends.
func readContent(v volume.Volume, file volume.Attr) (content, error) {
	var runs []volume.Extent
	err := v.Map(file.Ref, 0, file.Size, func(e volume.Extent) bool {
		if e.Kind == volume.Hole && e.Length > 2*pageSize {
			runs = append(runs, volume.Extent{Offset: e.Offset, Length: pageSize})
			e.Offset, e.Length = e.Offset+e.Length-pageSize, pageSize
		}
		if n := len(runs) - 1; n >= 0 && runs[n].Offset+runs[n].Length == e.Offset {
			runs[n].Length += e.Length
		} else {
			runs = append(runs, e)
		}
		return true
	})
	c := content{}.resized(file.Size)
	for _, run := range runs {
		data := bytes.Repeat([]byte{0xAA}, int(run.Length))
		if _, _, err := v.Read(file.Ref, data, run.Offset); err != nil {
			return c, err
		}
		c.put(data, run.Offset)
	}
	return c, err
}

// explainedBy checks that each byte is what one of the versions had in that place.
func (c content) explainedBy(versions []content) error {
	numbers := slices.Collect(maps.Keys(c.pages))
	for _, version := range versions {
		numbers = slices.AppendSeq(numbers, maps.Keys(version.pages))
	}
	slices.Sort(numbers)
	for _, number := range slices.Compact(numbers) {
		start, got := number*pageSize, c.page(number)
		agree := func(from, to int64) bool {
			return slices.ContainsFunc(versions, func(v content) bool {
				return start+to <= v.size && bytes.Equal(v.page(number)[from:to], got[from:to])
			})
		}
		if wrong := firstDisagreement(0, min(pageSize, c.size-start), agree); wrong >= 0 {
			return fmt.Errorf("at byte %d of %d it holds %.16q, which was never there or was overwritten", start+wrong, c.size, got[wrong:])
		}
	}
	return nil
}

func firstDisagreement(from, to int64, agree func(from, to int64) bool) int64 {
	switch {
	case to <= from || agree(from, to):
		return -1
	case to-from == 1:
		return from
	}
	if wrong := firstDisagreement(from, (from+to)/2, agree); wrong >= 0 {
		return wrong
	}
	return firstDisagreement((from+to)/2, to, agree)
}
