package disk

import (
	"maps"
	"slices"
)

// match is a log or a table that describes the medium.
type match struct {
	file    stateName
	witness witness
	// score counts the sectors that hold what its writer put there. Of several matches, the most wins.
	score int

	// A log has these two, and a table the third.
	log   *decodedLog
	patch patch
	table table
}

// verify checks that a region is what the log's writer left: each logged sector holds a version that a
// crash could have left, the file data is there, and the witness would be as the last record says.
func (h *decodedLog) verify(r *Region) (*match, error) {
	if h.header.regionSize != r.size {
		return nil, errOtherMedium
	}
	found, err := h.checkSectors(r)
	if err != nil {
		return nil, err
	}
	if n := len(h.records); n > 0 && h.header.flags&flagFlushedEachRecord != 0 && h.records[n-1].isAbsent(found) {
		// Nobody was told of it, and nothing shows that this is the card that it was meant for.
		h.records = h.records[:n-1]
	}
	f := &match{witness: h.witness(), log: h}
	if f.patch, err = h.patch(r); err != nil {
		return nil, err
	}
	matched := map[int64]bool{}
	for _, m := range f.witness.marks {
		if f.patch[m.offset] == nil {
			matched[m.offset] = true
		}
	}
	for _, record := range h.records {
		for _, s := range record.sectors {
			if s.isApplied(found) {
				matched[s.offset] = true
			}
		}
	}
	f.score = len(matched)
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
func (h *decodedLog) checkFirstMarks(r *Region, logged map[int64]digest) error {
	return checkMarks(r, slices.DeleteFunc(slices.Clone(h.header.witness.marks), func(m mark) bool {
		_, isLogged := logged[m.offset]
		return isLogged
	}))
}

// checkSectors returns the hashes of what the logged sectors hold.
func (h *decodedLog) checkSectors(r *Region) (map[int64]digest, error) {
	// The medium was flushed after this many records.
	versions, flushed := map[int64][]digest{}, h.lastFlushed()
	if h.header.flags&flagFlushedEachRecord != 0 {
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
	for _, w := range h.inlineWrites() {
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

func (s sectorChange) isApplied(found map[int64]digest) bool {
	return s.differs() && found[s.offset] == sectorHash(s.offset, s.after)
}

// isAbsent reports whether a record changes the medium, and none of that is there.
func (r record) isAbsent(found map[int64]digest) bool {
	return slices.ContainsFunc(r.sectors, sectorChange.differs) &&
		!slices.ContainsFunc(r.sectors, func(s sectorChange) bool { return s.isApplied(found) })
}
