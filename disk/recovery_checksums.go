package disk

import (
	"cmp"
	"fmt"
	"slices"
)

// errLacksData is a copy of the medium that was taken before some of the log was written.
var errLacksData = fmt.Errorf("%w: it lacks file data that the log relies on, as an older copy would", errOtherMedium)

// lastFlushed is the index of the last record before which the medium was flushed, or -1.
func (h *decodedLog) lastFlushed() int {
	for i, r := range slices.Backward(h.records) {
		if r.dataFlushed {
			return i
		}
	}
	return -1
}

// checkData makes sure that a replay gives no file a place whose data the region lacks. That can only be
// the data of the last record that was preceded by a flush: earlier ones are on the medium, and later ones
// carry theirs. If that record is on the medium too, the data may rightly have been overwritten since.
func (h *decodedLog) checkData(r *Region, found map[int64]digest) error {
	last := h.lastFlushed()
	if last < 0 || h.isApplied(last, found) {
		return nil
	}
	checksums := slices.Clone(h.records[last].checksums)
	slices.SortFunc(checksums, func(a, b dataChecksum) int { return cmp.Compare(a.Offset, b.Offset) })
	reader, end := checksummer{region: r}, int64(0)
	for _, want := range checksums {
		if want.Offset < end || r.check(want.Offset, want.Length) != nil {
			return errOtherMedium
		}
		if got, err := reader.checksum(want.Range); err != nil {
			return err
		} else if got != want {
			return errLacksData
		}
		end = want.End()
	}
	return nil
}

// isApplied reports whether each sector of a record holds its version, or a later one.
func (h *decodedLog) isApplied(index int, found map[int64]digest) bool {
	applied := map[int64]bool{}
	for _, r := range h.records[index:] {
		for _, s := range r.sectors {
			if found[s.offset] == sectorHash(s.offset, s.after) {
				applied[s.offset] = true
			}
		}
	}
	return !slices.ContainsFunc(h.records[index].sectors, func(s sectorChange) bool { return !applied[s.offset] })
}
