package disk

import (
	"maps"
	"slices"
)

// fit is a log or a table that describes the medium.
type fit struct {
	file    stateName
	witness witness
	// evidence counts the sectors that hold what its writer put there. Of several fits, the most wins.
	evidence int

	// A log has a history and a patch.
	history *history
	patch   patch
	table   table
}

// prove checks that a region is what the log's writer left: each logged sector holds a version that a
// crash could have left, the file data is there, and the witness would be as the last record says.
func (h *history) prove(r *Region) (*fit, error) {
	if h.header.regionSize != r.size {
		return nil, errOtherMedium
	}
	found, err := h.checkSectors(r)
	if err != nil {
		return nil, err
	}
	if n := len(h.records); n > 0 && h.header.flags&flagEager != 0 && h.records[n-1].isAbsent(found) {
		// Nobody was told of it, and nothing shows that this is the card that it was meant for.
		h.records = h.records[:n-1]
	}
	f := &fit{witness: h.witness(), history: h}
	if f.patch, err = h.patch(r); err != nil {
		return nil, err
	}
	proven := map[int64]bool{}
	for _, m := range f.witness.marks {
		if f.patch[m.offset] == nil {
			proven[m.offset] = true
		}
	}
	for _, record := range h.records {
		for _, s := range record.sectors {
			if s.hasLanded(found) {
				proven[s.offset] = true
			}
		}
	}
	f.evidence = len(proven)
	if err := new(witness).confirm(f.patch.over(r), f.witness); err != nil {
		return nil, err
	}
	if err := h.checkFirstMarks(r, found); err != nil {
		return nil, err
	}
	return f, h.checkData(r, found)
}

// checkFirstMarks tells a copy from before the last checkpoint, though later marks have replaced those.
// Their space cannot have been reused, as it is held until the next one.
func (h *history) checkFirstMarks(r *Region, logged map[int64]digest) error {
	return checkMarks(r, slices.DeleteFunc(slices.Clone(h.header.witness.marks), func(m mark) bool {
		_, isLogged := logged[m.offset]
		return isLogged
	}))
}

// checkSectors returns the hashes of what the logged sectors hold.
func (h *history) checkSectors(r *Region) (map[int64]digest, error) {
	// The medium was flushed after this many records.
	versions, flushed := map[int64][]digest{}, h.lastFlushed()
	if h.header.flags&flagEager != 0 {
		flushed = len(h.records) - 1
	}
	for i, record := range h.records {
		for _, s := range record.sectors {
			known := versions[s.offset]
			if i < flushed {
				known = nil
			} else if known == nil {
				known = []digest{s.before}
			}
			versions[s.offset] = append(known, sectorHash(s.offset, s.after))
		}
	}
	var unflushed rangeSet
	for _, w := range h.carried() {
		if r.check(w.Offset, w.Length) == nil {
			unflushed.add(w.Range)
		}
	}
	found := map[int64]digest{}
	for _, off := range slices.Sorted(maps.Keys(versions)) {
		hash, err := hashAt(r, off)
		if err != nil {
			return nil, err
		}
		// A sector that was zeroed as data before it became metadata may still hold anything.
		if found[off] = hash; !slices.Contains(versions[off], hash) && !unflushed.overlaps(sectorAt(off)) {
			return nil, errOtherMedium
		}
	}
	return found, nil
}

func (s sectorChange) differs() bool { return s.before != sectorHash(s.offset, s.after) }

func (s sectorChange) hasLanded(found map[int64]digest) bool {
	return s.differs() && found[s.offset] == sectorHash(s.offset, s.after)
}

// isAbsent reports whether a record changes the medium, and none of that is there.
func (r record) isAbsent(found map[int64]digest) bool {
	return slices.ContainsFunc(r.sectors, sectorChange.differs) &&
		!slices.ContainsFunc(r.sectors, func(s sectorChange) bool { return s.hasLanded(found) })
}
