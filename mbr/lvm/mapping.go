package lvm

import (
	"bytes"
	"errors"
	"io"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/copyup"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Start is the offset of the volume's first byte on the disk, or zero if it cannot be mapped. The bool reports
// whether all the rest follows it there.
func (v *LogicalVolume) Start() (offset int64, contiguous bool) {
	if v.Err != nil || v.segments[0].stripes[0].Offset >= v.segments[0].stripes[0].physical.present() {
		return 0, false
	}
	first := v.segments[0].stripes[0]
	contiguous = true
	for _, s := range v.segments {
		a := s.stripes[0]
		contiguous = contiguous && len(s.stripes) == 1 && a.isPresent() && a.physical == first.physical && a.Offset == first.Offset+s.Offset
	}
	return first.physical.place.Offset + first.Offset, contiguous
}

// Region opens the volume, or is empty if Err is set. It can be given to a writable [disk.Journal] if the disk is a
// [disk.Medium]; heeding Conditions is left to the caller. All its physical volumes must be of one device.
func (v *LogicalVolume) Region(cache *disk.Cache) *disk.Region {
	if v.Err != nil {
		return disk.NewRegion(bytes.NewReader(nil), 0, 0, cache)
	}
	device := v.Physical[0].device
	// A plain window keeps what depends on the host's file, such as reading without a copy.
	if start, contiguous := v.Start(); contiguous {
		return disk.NewRegion(device, start, v.Size, cache)
	}
	m := mapping{device, v.segments, v.Size}
	medium, ok := device.(disk.Medium)
	if !ok {
		return disk.NewRegion(m, 0, v.Size, cache)
	}
	if overlay, ok := device.(copyup.Layer); ok {
		return disk.NewRegion(layeredMapping{writableMapping{m, medium}, overlay}, 0, v.Size, cache)
	}
	return disk.NewRegion(writableMapping{m, medium}, 0, v.Size, cache)
}

// mapping is a logical volume as a device. It moves whole sectors, so a power cut tears none.
type mapping struct {
	device   disk.Device
	segments []segment
	size     int64
}

func (m mapping) Size() int64 { return m.size }

func (m mapping) ReadAt(p []byte, off int64) (int, error) { return m.transfer(p, off, m.device.ReadAt) }

// locate returns the run of the disk that starts with a byte of the volume. It is empty past the end of
// a physical volume's place, where another partition may be.
func (m mapping) locate(off int64) disk.Range {
	i := sort.Search(len(m.segments), func(i int) bool { return m.segments[i].End() > off })
	if off < 0 || i == len(m.segments) {
		return disk.Range{}
	}
	s := &m.segments[i]
	chunk, within, count := (off-s.Offset)/s.stripeSize, (off-s.Offset)%s.stripeSize, int64(len(s.stripes))
	stripe := s.stripes[chunk%count]
	at := stripe.Offset + chunk/count*s.stripeSize + within
	return disk.Range{Offset: stripe.physical.place.Offset + at, Length: max(0, min(s.stripeSize-within, stripe.physical.present()-at))}
}

// Underlying implements [sparse.Layer].
func (m mapping) Underlying(off, length int64) (io.ReaderAt, int64, int64) {
	run := m.locate(off)
	return sparse.Within(m.device, run.Offset, min(length, run.Length))
}

// eachRun visits the runs of the disk that hold a range of the volume.
func (m mapping) eachRun(off, length int64, visit func(off, length int64) error) error {
	for end := off + length; off < end; {
		run := m.locate(off)
		if run.Length = min(run.Length, end-off); run.Length == 0 {
			return io.EOF
		}
		if err := visit(run.Offset, run.Length); err != nil {
			return err
		}
		off += run.Length
	}
	return nil
}

func (m mapping) transfer(p []byte, off int64, move func([]byte, int64) (int, error)) (done int, err error) {
	err = m.eachRun(off, int64(len(p)), func(at, length int64) error {
		n, err := move(p[done:][:length], at)
		if done += n; int64(n) == length && errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	return done, err
}

type writableMapping struct {
	mapping
	medium disk.Medium
}

func (m writableMapping) WriteAt(p []byte, off int64) (int, error) {
	return m.transfer(p, off, m.medium.WriteAt)
}

func (m writableMapping) Flush() error { return m.medium.Flush() }

// layeredMapping lies on an overlay, and passes on what [disk.Tx.Prepare] asks of that.
type layeredMapping struct {
	writableMapping
	overlay copyup.Layer
}

func (m layeredMapping) CopyUp(off, length int64) error {
	return m.eachRun(off, length, m.overlay.CopyUp)
}

func (m layeredMapping) CopyUpEdges(off, length int64) error {
	return m.eachRun(off, length, m.overlay.CopyUpEdges)
}
