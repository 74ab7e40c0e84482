package hfsplus

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

// storage is the region as it would be after the journal's replay.
type storage struct {
	region *disk.Region
	// replayed is in the order of home.
	replayed []replayedSector
}

// replayedSector has the offsets of a sector and of its newest copy in the journal.
type replayedSector struct{ home, copy int64 }

func (s *storage) replayedIn(off, length int64) []replayedSector {
	if len(s.replayed) == 0 {
		return nil
	}
	byHome := func(r replayedSector, at int64) int { return cmp.Compare(r.home, at) }
	from, _ := slices.BinarySearchFunc(s.replayed, off-sectorSize+1, byHome)
	to, _ := slices.BinarySearchFunc(s.replayed, off+length, byHome)
	return s.replayed[from:to]
}

func (s *storage) read(p []byte, off int64) error {
	if _, err := s.region.ReadAt(p, off); err != nil {
		return err
	}
	for _, r := range s.replayedIn(off, int64(len(p))) {
		from, to := max(off, r.home), min(off+int64(len(p)), r.home+sectorSize)
		if _, err := s.region.ReadAt(p[from-off:to-off], r.copy+from-r.home); err != nil {
			return err
		}
	}
	return nil
}

func (s *storage) decode(off int64, order binary.ByteOrder, structure any) error {
	raw := make([]byte, binary.Size(structure))
	if err := s.read(raw, off); err != nil {
		return err
	}
	_, err := binary.Decode(raw, order, structure)
	return err
}
