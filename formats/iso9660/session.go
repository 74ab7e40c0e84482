package iso9660

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxDescriptors = 64
	maxSessions    = 256
	// maxGap is how far past a session the next is looked for. The lead-out and lead-in of a CD take 11,400 sectors.
	maxGap = 12 << 10 * sectorSize
)

// session is one set of volume descriptors. Its addresses count from the start of the disc.
type session struct {
	primary, joliet descriptor
	start, end      int64
}

// lastSession searches, because an image lacks the table of contents in which a drive would look it up.
func lastSession(region *disk.Region) (*session, error) {
	s, err := readSession(region, 0)
	for range maxSessions {
		if err != nil {
			break
		}
		var next *session
		// Writers differ on whether a session's size includes those before it.
		size := s.primary.size()
		if size > s.rootOffset() && size < s.end {
			next, err = s.findNext(region, size)
		}
		if next == nil && err == nil {
			next, err = s.findNext(region, s.end)
		}
		if next == nil {
			break
		}
		s = next
	}
	return s, err
}

func (s *session) rootOffset() int64 { return s.primary.root().extent() * s.primary.blockSize() }

func readSession(region *disk.Region, start int64) (*session, error) {
	s := &session{start: start}
	var missing error = volume.ErrUnrecognised
	for i := range int64(maxDescriptors) {
		at := start + systemArea + i*sectorSize
		if at+sectorSize > region.Present() {
			break
		}
		d := make(descriptor, sectorSize)
		if _, err := region.ReadAt(d, at); err != nil {
			return nil, err
		}
		if !d.isStandard() {
			break
		}
		missing = &volume.CorruptError{Structure: "the ISO 9660 volume", Problem: "it has no primary descriptor"}
		if d.kind() == terminator {
			break
		}
		if d.isPlausible() && d.kind() == primaryDescriptor && s.primary == nil {
			s.primary = d
		} else if d.isPlausible() && d.isJoliet() {
			s.joliet = d
		}
	}
	if s.primary == nil {
		return nil, missing
	}
	size := s.primary.size()
	if s.end = start + size; s.end > region.Present() && size > s.rootOffset() {
		s.end = size
	}
	return s, nil
}

// findNext returns nil if no session starts soon after an offset.
func (s *session) findNext(region *disk.Region, from int64) (*session, error) {
	from = max(from, s.start+sectorSize)/sectorSize*sectorSize + systemArea
	end := min(from+maxGap, region.Present())
	buffer := make([]byte, max(0, min(end-from, 256<<10)))
	for ; from < end; from += int64(len(buffer)) {
		chunk := buffer[:min(int64(len(buffer)), end-from)]
		if _, err := region.ReadAt(chunk, from); err != nil {
			// A drive cannot read the gap between two sessions.
			continue
		}
		for at := 0; at+sectorSize <= len(chunk); at += sectorSize {
			if d := descriptor(chunk[at:]); !d.isPlausible() || d.kind() != primaryDescriptor {
				continue
			}
			next, err := readSession(region, from+int64(at)-systemArea)
			if err != nil {
				return nil, err
			}
			if next.continues(s, region) {
				return next, nil
			}
		}
	}
	return nil, nil
}

// continues tells a later session from another image that follows, whose addresses count from its own start,
// and from the remains of an older disc.
func (s *session) continues(earlier *session, region *disk.Region) bool {
	if s.rootOffset() <= s.start+systemArea || decodeTime(s.primary.modified()).Before(decodeTime(earlier.primary.modified())) {
		return false
	}
	d := &disc{region: region, blockSize: s.primary.blockSize()}
	self, err := d.record(d.dataOffset(s.primary.root()))
	return err == nil && self.isSelf() && self.extent() == s.primary.root().extent()
}
