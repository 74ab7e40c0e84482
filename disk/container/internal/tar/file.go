package tar

import (
	"io"
	"slices"
	"sort"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// extent is a run of a file's bytes, which starts at storedAt in the archive.
type extent struct{ offset, length, storedAt int64 }

func (e extent) end() int64 { return e.offset + e.length }

// file is zero outside its extents.
type file struct {
	archive driver.File
	size    int64
	extents []extent
}

// place lays the extents end to end in the archive. They must be in order, and be all that is stored.
func (f *file) place(start, stored int64) bool {
	var end, used int64
	for i, e := range f.extents {
		if e.offset < end || e.length < 0 || e.offset > f.size || e.length > f.size-e.offset {
			return false
		}
		f.extents[i].storedAt = start + used
		end, used = e.end(), used+e.length
	}
	f.extents = slices.DeleteFunc(f.extents, func(e extent) bool { return e.length == 0 })
	return f.size >= 0 && used == stored
}

// from returns the extents that end after an offset.
func (f *file) from(off int64) []extent {
	return f.extents[sort.Search(len(f.extents), func(i int) bool { return f.extents[i].end() > off }):]
}

func (f *file) Size() int64 { return f.size }

func (f *file) ReadAt(p []byte, off int64) (int, error) {
	p, atEnd := sparse.Clip(p, off, f.size)
	done, end := off, off+int64(len(p))
	for _, e := range f.from(off) {
		start, stop := max(e.offset, off), min(e.end(), end)
		if start >= stop {
			break
		}
		clear(p[done-off : start-off])
		if err := f.archive.ReadFull(p[start-off:stop-off], e.storedAt+start-e.offset); err != nil {
			return 0, err
		}
		done = stop
	}
	clear(p[done-off:])
	return len(p), atEnd
}

func (f *file) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	rest := f.from(off)
	if len(rest) == 0 || rest[0].offset > off {
		return nil, 0, 0
	}
	e := rest[0]
	return sparse.Within(f.archive.Device, e.storedAt+off-e.offset, min(length, e.end()-off))
}

// NextData also knows the archive's own holes.
func (f *file) NextData(off int64) int64 {
	for _, e := range f.from(off) {
		if within := f.archive.NextData(e.storedAt+max(0, off-e.offset)) - e.storedAt; within < e.length {
			return e.offset + within
		}
	}
	return f.size
}
