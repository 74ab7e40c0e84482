package disk

import (
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// MaxWitnessRanges is what the log's header has room for.
const MaxWitnessRanges = 24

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
	buffer := make([]byte, len(zeros))
	for _, r := range set {
		for off := r.Offset; off < r.End(); off += int64(len(buffer)) {
			piece := buffer[:min(r.End()-off, int64(len(buffer)))]
			if _, err := region.ReadAt(piece, off); err != nil {
				return err
			}
			for at := 0; at < len(piece); at += sectorSize {
				sum += sectorHash(off+int64(at), piece[at:][:sectorSize])
			}
		}
	}
	*w = witness{set, sum}
	return nil
}

func (w *witness) follow(changes []sectorChange) {
	for _, change := range changes {
		if w.ranges.overlaps(Range{change.offset, sectorSize}) {
			w.digest += sectorHash(change.offset, change.after) - sectorHash(change.offset, change.before)
		}
	}
}
