package ntfs

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxRuns bounds a stream's memory. Windows's attribute list is full at about a million and a half.
	maxRuns = 1 << 22
	// sparseRun is the disk offset of a run that has no clusters.
	sparseRun = -1
)

// run is a range of a stream, in bytes.
type run struct{ start, end, disk int64 }

// stream is the value of an attribute. It does not change once it is finished.
type stream struct {
	v     *ntfsVolume
	owner recordNumber
	// err is why none of it can be read.
	err error

	hasSizes          bool
	size, initialised int64
	// resident is nil if the value is in runs, which are in order.
	resident []byte
	runs     []run
	// unit is the size of a compression unit, or zero.
	unit int64
}

func (v *ntfsVolume) newStream(owner recordNumber) *stream { return &stream{v: v, owner: owner} }

// add takes in one segment.
func (s *stream) add(a attribute) {
	if a.isFirst() {
		s.setSizes(a)
	}
	if a.isResident() {
		s.resident = append([]byte{}, a.value()...)
	} else if !s.decodeRuns(a.firstVCN(), a[a.runsOffset():]) {
		s.err = s.owner.damaged("a run list is malformed, or leaves the volume")
	}
}

func (s *stream) setSizes(a attribute) {
	if s.hasSizes {
		s.err = s.owner.damaged("an attribute starts twice")
		return
	}
	s.hasSizes, s.size, s.initialised = true, a.size(), a.size()
	if a.isResident() {
		return
	}
	s.initialised = min(s.size, a.initialisedSize())
	unitShift := int(a.unitShift())
	if unitShift == 0 && a.kind() == typeData && s.v.clusterShift <= maxCompressedClusterShift {
		// A compressed file may state no unit. It has the usual one then, as libfsntfs also takes it.
		unitShift = usualUnitShift
	}
	// A file that is only sparse has a unit too, which means nothing to a reader.
	switch method := a.flags() & compressionMask; {
	case method == 0 || unitShift == 0:
	case method != compressedByLZNT1:
		s.err = unsupported(s.owner, fmt.Sprintf("compression method %d", method))
	default:
		if s.unit = 1 << (s.v.clusterShift + unitShift); !isPowerOfTwo(s.unit, minUnit, maxUnit) {
			s.err = s.owner.damaged("its compression unit has an impossible size")
		}
	}
}

// decodeRuns reads mapping pairs: a count of clusters, and their distance from the last ones unless they are sparse.
func (s *stream) decodeRuns(vcn int64, pairs []byte) bool {
	shift := s.v.clusterShift
	var lcn int64
	for len(pairs) > 0 && pairs[0] != 0 {
		countSize, distanceSize := int(pairs[0]&0xF), int(pairs[0]>>4)
		if countSize > 8 || distanceSize > 8 || 1+countSize+distanceSize > len(pairs) || len(s.runs) == maxRuns {
			return false
		}
		// Windows keeps a count's top bit clear, and ntfs3 does not rely on that.
		count := signed(pairs[1:][:countSize]) & (1<<(8*countSize) - 1)
		if vcn < 0 || count <= 0 || count > maxBytes>>shift-vcn {
			return false
		}
		r := run{vcn << shift, (vcn + count) << shift, sparseRun}
		if distanceSize > 0 {
			if lcn += signed(pairs[1+countSize:][:distanceSize]); lcn < 0 || lcn > s.v.clusters-count {
				return false
			}
			r.disk = lcn << shift
		}
		s.runs = append(s.runs, r)
		vcn, pairs = vcn+count, pairs[1+countSize+distanceSize:]
	}
	return true
}

func signed(field []byte) (n int64) {
	for _, b := range field {
		n = int64(uint64(n)>>8 | uint64(b)<<56)
	}
	return n >> (64 - 8*len(field))
}

func (s *stream) finish() *stream {
	slices.SortFunc(s.runs, func(a, b run) int { return cmp.Compare(a.start, b.start) })
	for i := 1; i < len(s.runs) && s.err == nil; i++ {
		if s.runs[i].start < s.runs[i-1].end {
			s.err = s.owner.damaged("its runs overlap")
		}
	}
	if !s.hasSizes {
		s.err = s.owner.damaged("an attribute that it needs is missing")
	}
	return s
}

// runAt returns the index of the run that holds an offset.
func (s *stream) runAt(off int64) (int, bool) {
	low, high := 0, len(s.runs)
	for low < high {
		if middle := (low + high) / 2; s.runs[middle].end <= off {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(s.runs) && s.runs[low].start <= off
}

// diskOffset locates a byte of a run.
func (s *stream) diskOffset(off int64) (int64, bool) {
	i, found := s.runAt(off)
	if !found || s.runs[i].disk == sparseRun {
		return 0, false
	}
	return s.runs[i].disk + off - s.runs[i].start, true
}

// extentAt describes the bytes from an offset before the end.
func (s *stream) extentAt(off int64) (volume.Extent, error) {
	e := volume.Extent{Kind: volume.Inline, Offset: off, Length: s.size - off}
	if s.err != nil || s.resident != nil {
		return e, s.err
	}
	start := off
	if s.unit != 0 {
		start &^= s.unit - 1
	}
	i, found := s.runAt(start)
	if !found {
		return e, s.owner.damaged("its runs do not cover its size")
	}
	r := s.runs[i]
	end, isCompressed := r.end, false
	if s.unit != 0 {
		if end &^= s.unit - 1; end == start {
			stored, _, err := s.storedInUnit(start)
			if err != nil {
				return e, err
			}
			end, isCompressed = start+s.unit, stored > 0 && stored < s.unit
			if stored == s.unit {
				i, _ = s.runAt(off)
				r = s.runs[i]
				end = min(end, r.end)
			}
		}
	}
	switch {
	case off >= s.initialised || r.disk == sparseRun:
		e.Kind, e.Reserved = volume.Hole, r.disk != sparseRun
	case isCompressed:
		end = min(end, s.initialised)
	default:
		e.Kind, e.DiskOffset, end = volume.Stored, r.disk+off-r.start, min(end, s.initialised)
	}
	e.Length = min(end, s.size) - off
	return e, nil
}

// readAt fills p, with zeros past the end.
func (s *stream) readAt(p []byte, off int64) error {
	for len(p) > 0 && off < s.size {
		e, err := s.extentAt(off)
		if err != nil {
			return err
		}
		part := p[:min(int64(len(p)), e.Length)]
		switch {
		case e.Kind == volume.Stored:
			_, err = s.v.region.ReadAt(part, e.DiskOffset)
		case e.Kind == volume.Hole:
			clear(part)
		case s.resident != nil:
			copy(part, s.resident[off:])
		default:
			err = s.readCompressed(part, off)
		}
		if err != nil {
			return err
		}
		p, off = p[len(part):], off+int64(len(part))
	}
	clear(p)
	return s.err
}

func (s *stream) readAll(limit int64) ([]byte, error) {
	if s.size > limit {
		return nil, s.owner.damaged(fmt.Sprintf("an attribute has %d bytes, past its limit of %d", s.size, limit))
	}
	value := make([]byte, s.size)
	return value, s.readAt(value, 0)
}
