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
// crash could have left, and the witness would be as the last record says.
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
	return f, new(witness).confirm(f.patch.over(r), f.witness)
}

// checkSectors returns the hashes of what the logged sectors hold.
func (h *history) checkSectors(r *Region) (map[int64]digest, error) {
	versions := map[int64][]digest{}
	for i, record := range h.records {
		for _, s := range record.sectors {
			known := versions[s.offset]
			if h.header.flags&flagEager != 0 && i < len(h.records)-1 {
				known = nil // The medium was flushed after this record.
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
