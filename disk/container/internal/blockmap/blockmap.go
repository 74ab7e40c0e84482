// Package blockmap makes a disk out of a format's tables. The format says where the bytes at an offset are,
// and this package joins runs, reads them, falls back on a parent, and finds the holes.
package blockmap

import (
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// MaxSize is the largest disk of any format.
const MaxSize = 64 << 40

// Kind says where a run's bytes come from.
type Kind int

const (
	// Inherited is read from the parent. Without one, or past its end, it is zero.
	Inherited Kind = iota
	// Zero hides the parent.
	Zero
	// Stored lies in a file as it is.
	Stored
	// Compressed is the rest of a block that is expanded whole.
	Compressed
	// Filled repeats a pattern.
	Filled
)

// Run is a stretch of the disk that is all of one kind. It is never empty, and may reach past the disk's end.
type Run struct {
	Kind   Kind
	Length int64

	// File and Offset place a stored run, or the whole block of a compressed one.
	File   *driver.File
	Offset int64

	// Within is how much of its block precedes a compressed run, and PackedSize is for the Expander.
	Within, PackedSize int64
	Expander           Expander

	// Pattern starts at every multiple of its size on the disk.
	Pattern [4]byte
}

// Expander decompresses blocks.
type Expander interface {
	// Expand fills block, which starts at start on the disk.
	Expand(block []byte, start int64, run Run) error
}

// Disk is safe for concurrent use if Locate is.
type Disk struct {
	Length int64
	// Locate returns the run that starts at off, which lies within the disk.
	Locate func(off int64) (Run, error)
	// Parent may be nil.
	Parent disk.Device
}

// CheckSize refuses a size that a header gives in units of some bytes.
func CheckSize(units uint64, unitSize uint64) error {
	switch {
	case units == 0:
		return disk.ErrEmpty
	case units > MaxSize/unitSize:
		return driver.Unsupported("a disk of more than 64 TiB")
	}
	return nil
}

// Size implements [disk.Device].
func (d *Disk) Size() int64 { return d.Length }

// ReadAt implements [io.ReaderAt].
func (d *Disk) ReadAt(p []byte, off int64) (int, error) {
	p, end := sparse.Clip(p, off, d.Length)
	for done := 0; done < len(p); {
		at, rest := off+int64(done), p[done:]
		run, err := d.locateJoined(at, int64(len(rest)))
		if err == nil {
			rest = rest[:min(run.Length, int64(len(rest)))]
			err = d.read(rest, at, run)
		}
		if err != nil {
			return done, err
		}
		done += len(rest)
	}
	return len(p), end
}

// Underlying implements [sparse.Layer].
func (d *Disk) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	switch run, err := d.locateJoined(off, length); {
	case err != nil:
	case run.Kind == Stored:
		return sparse.Within(run.File.Device, run.Offset, min(length, run.Length))
	case run.Kind == Inherited && d.Parent != nil:
		return sparse.Within(d.Parent, off, min(length, run.Length))
	}
	return nil, 0, 0
}

// locateJoined joins runs that one read can serve, until they have the wanted length.
func (d *Disk) locateJoined(off, wanted int64) (Run, error) {
	run, err := d.Locate(off)
	for err == nil && run.Length < wanted && run.Kind != Compressed && run.Kind != Filled {
		next, nextErr := d.Locate(off + run.Length)
		if nextErr != nil || next.Kind != run.Kind || run.Kind == Stored && (next.File != run.File || next.Offset != run.Offset+run.Length) {
			break
		}
		run.Length += next.Length
	}
	return run, err
}

func (d *Disk) read(p []byte, off int64, run Run) error {
	switch {
	case run.Kind == Stored:
		return run.File.ReadFull(p, run.Offset)
	case run.Kind == Compressed:
		return readCompressed(p, off, run)
	case run.Kind == Filled:
		fill(p, off, run.Pattern)
	case run.Kind == Inherited && d.Parent != nil:
		present, _ := sparse.Clip(p, off, d.Parent.Size())
		clear(p[len(present):])
		return sparse.ReadFull(d.Parent, present, off)
	default:
		clear(p)
	}
	return nil
}

// readCompressed caches only blocks that are read in parts, so that a long read evicts nothing.
func readCompressed(p []byte, off int64, run Run) error {
	size, start := run.Within+run.Length, off-run.Within
	if int64(len(p)) == size {
		return run.Expander.Expand(p, start, run)
	}
	// An offset past the file's end is for the expander to report.
	block, err := run.File.Cached.Decompressed(min(run.Offset, run.File.Size()), int(size), func(block []byte) error {
		return run.Expander.Expand(block, start, run)
	})
	if err == nil {
		copy(p, block[run.Within:])
	}
	return err
}

func fill(p []byte, off int64, pattern [4]byte) {
	for i := range min(len(p), len(pattern)) {
		p[i] = pattern[(off+int64(i))%int64(len(pattern))]
	}
	for done := len(pattern); done < len(p); {
		done += copy(p[done:], p[:done])
	}
}

// NextData returns an offset from off on, such that all between the two is known to be zero. It looks a
// bounded way ahead, since damaged tables could map a vast emptiness piece by piece.
func (d *Disk) NextData(off int64) int64 {
	const maxSteps = 1 << 16
	// The parent is empty from off to here.
	var inheritedData int64
	for step := 0; step < maxSteps && off < d.Length; step++ {
		run, err := d.Locate(off)
		end := min(off+run.Length, d.Length)
		switch {
		case err != nil, run.Kind == Compressed, run.Kind == Filled:
			return off
		case run.Kind == Stored:
			if hole := run.leadingHole(); off+hole < end {
				return off + hole
			}
		case run.Kind == Inherited && d.Parent != nil && off < d.Parent.Size():
			if inheritedData <= off {
				inheritedData = sparse.NextData(d.Parent, off)
			}
			if inheritedData < min(end, d.Parent.Size()) {
				return inheritedData
			}
		}
		off = end
	}
	return off
}

// leadingHole finds the host's holes in a preallocated file. What is cut off is no hole.
func (r Run) leadingHole() int64 {
	if r.Offset < 0 || r.Offset >= r.File.Size() {
		return 0
	}
	return min(r.File.NextData(r.Offset), r.File.Size()) - r.Offset
}
