package disk

import (
	"errors"
	"maps"
	"slices"
)

// errOtherMedium means that a log or a table does not describe what is there now.
var errOtherMedium = errors.New("the volume was changed elsewhere, or is another one")

// patched is a device as it would be after a replay.
type patched struct {
	Device
	// start is the region's place on the device.
	start   int64
	sectors map[int64]*sectorHistory
}

func (d patched) ReadAt(p []byte, off int64) (int, error) {
	n, err := d.Device.ReadAt(p, off)
	off -= d.start
	for at := off &^ (sectorSize - 1); at < off+int64(n); at += sectorSize {
		if s := d.sectors[at]; s != nil {
			copy(p[max(at-off, 0):n], s.final[max(off-at, 0):])
		}
	}
	return n, err
}

func (h *history) replayedInMemory(r *Region) *Region {
	return NewRegion(patched{r.device, r.start, h.sectors}, r.start, r.size, r.cache)
}

// prove checks that a region is what the log's writer left: each logged sector holds a version that
// the log knows, and the witness would be as the last record says.
func (h *history) prove(r *Region) error {
	if h.header.regionSize != r.size {
		return errOtherMedium
	}
	sector := make([]byte, sectorSize)
	for _, off := range slices.Sorted(maps.Keys(h.sectors)) {
		if r.check(off, sectorSize) != nil {
			return errOtherMedium
		}
		if versions := h.sectors[off].versions; versions != nil {
			if _, err := r.ReadAt(sector, off); err != nil {
				return err
			}
			if !slices.Contains(versions, sectorHash(off, sector)) {
				return errOtherMedium
			}
		}
	}
	return new(witness).confirm(h.replayedInMemory(r), h.header.witness)
}

// confirm checks a witness that was read from a file.
func (w *witness) confirm(r *Region, claimed witness) error {
	for _, claim := range claimed.ranges {
		if r.check(claim.Offset, claim.Length) != nil || (claim.Offset|claim.Length)%sectorSize != 0 {
			return errOtherMedium
		}
	}
	if err := w.observe(r, claimed.ranges); err != nil || w.digest == claimed.digest {
		return err
	}
	return errOtherMedium
}

func (h *history) changes() []sectorChange {
	var changes []sectorChange
	for _, off := range slices.Sorted(maps.Keys(h.sectors)) {
		changes = append(changes, sectorChange{offset: off, after: h.sectors[off].final})
	}
	return changes
}
