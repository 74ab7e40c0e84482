package disk

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// MaxWitnessRanges is what the log's header has room for, beside maxMarks.
const MaxWitnessRanges = 24

const maxMarks = 4

// errOtherMedium means that a log or a table does not describe what is there now.
var errOtherMedium = errors.New("the volume was changed elsewhere, or is another one")

// digest is a 64-bit hash. It guards against accidents, not against forgery.
type digest uint64

func hashOf(seed digest, data []byte) digest {
	var state xxhash.Digest
	state.ResetWithSeed(uint64(seed))
	_, _ = state.Write(data)
	return digest(state.Sum64())
}

func sectorHash(off int64, sector []byte) digest { return hashOf(digest(off), sector) }

// witness tells whether anyone else has used a volume. Its digest is the sum of its sectors' hashes,
// so it can follow a change without reading the rest again.
type witness struct {
	ranges rangeSet
	digest digest
	// marks are the sectors outside the ranges that changed last. They tell a volume from its clones.
	marks []mark
}

type mark struct {
	offset int64
	hash   digest
	// original is not stored. A sector that returns to it tells nothing any more.
	original digest
}

// observe reads the ranges, unless they are the ones that it has been following.
func (w *witness) observe(region *Region, ranges []Range) error {
	var set rangeSet
	for _, r := range ranges {
		if r.Offset%sectorSize != 0 || r.Length%sectorSize != 0 || len(ranges) > MaxWitnessRanges {
			return fmt.Errorf("the witness %v is not up to %d runs of whole sectors", ranges, MaxWitnessRanges)
		}
		if err := region.check(r.Offset, r.Length); err != nil {
			return err
		}
		set.add(r)
	}
	if slices.Equal(set, w.ranges) {
		return nil
	}
	var sum digest
	var buffer []byte
	for _, r := range set {
		for off := r.Offset; off < r.End(); off += int64(len(buffer)) {
			length := int(min(r.End()-off, int64(len(zeros))))
			buffer = slices.Grow(buffer[:0], length)[:length]
			if _, err := region.ReadAt(buffer, off); err != nil {
				return err
			}
			for at := 0; at < length; at += sectorSize {
				sum += sectorHash(off+int64(at), buffer[at:][:sectorSize])
			}
		}
	}
	w.ranges, w.digest = set, sum
	return nil
}

// follow takes in a commit. Freed space loses its marks, since file data may overwrite it unlogged.
func (w *witness) follow(changes []sectorChange, freed rangeSet) {
	w.marks = slices.DeleteFunc(w.marks, func(m mark) bool { return freed.overlaps(sectorAt(m.offset)) })
	for _, change := range changes {
		next := mark{change.offset, sectorHash(change.offset, change.after), change.before}
		if i := slices.IndexFunc(w.marks, func(m mark) bool { return m.offset == change.offset }); i >= 0 {
			next.original = w.marks[i].original
			w.marks = slices.Delete(w.marks, i, i+1)
		}
		switch sector := sectorAt(change.offset); {
		case w.ranges.overlaps(sector):
			w.digest += next.hash - change.before
		case next.hash != next.original && !isZero(change.after) && !freed.overlaps(sector):
			w.marks = append(slices.Delete(w.marks, 0, len(w.marks)/maxMarks), next)
		}
	}
}

func (w *witness) equal(other witness) bool {
	return w.digest == other.digest && slices.Equal(w.ranges, other.ranges) &&
		slices.EqualFunc(w.marks, other.marks, func(a, b mark) bool { return a.offset == b.offset && a.hash == b.hash })
}

// confirm checks a witness that was read from a file. The marks go first, because they are cheap.
func (w *witness) confirm(r *Region, claimed witness) error {
	if err := checkMarks(r, claimed.marks); err != nil {
		return err
	}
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

func checkMarks(r *Region, marks []mark) error {
	for _, m := range marks {
		if found, err := hashAt(r, m.offset); err != nil {
			return err
		} else if found != m.hash {
			return errOtherMedium
		}
	}
	return nil
}

// hashAt reads a sector that a file names.
func hashAt(r *Region, off int64) (digest, error) {
	if r.check(off, sectorSize) != nil {
		return 0, errOtherMedium
	}
	sector := make([]byte, sectorSize)
	_, err := r.ReadAt(sector, off)
	return sectorHash(off, sector), err
}

func sectorAt(off int64) Range { return Range{off, sectorSize} }

func isZero(sector []byte) bool { return string(sector) == string(zeros[:sectorSize]) }
