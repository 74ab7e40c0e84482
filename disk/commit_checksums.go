package disk

import (
	"hash/crc32"
	"slices"
)

// checksumBytes is what a dataChecksum adds to a record.
const checksumBytes = 20

// dataChecksum stands in a record for file data that is too much to carry. Every byte that is written
// is summed, and processors do CRC-32 several times as fast as XXH64.
type dataChecksum struct {
	Range
	crc uint32
}

func (c *dataChecksum) add(p []byte) { c.crc = crc32.Update(c.crc, crc32.IEEETable, p) }

func (w dataWrite) checksum() dataChecksum {
	sum := dataChecksum{Range: w.Range}
	for done := int64(0); done < w.Length; {
		piece := w.piece(done)
		sum.add(piece)
		done += int64(len(piece))
	}
	return sum
}

// checksummer reads ranges of a region.
type checksummer struct {
	region *Region
	buffer []byte
}

func (c *checksummer) checksum(r Range) (dataChecksum, error) {
	sum := dataChecksum{Range: r}
	for off := r.Offset; off < r.End(); off += int64(len(c.buffer)) {
		length := int(min(r.End()-off, int64(len(zeros))))
		c.buffer = slices.Grow(c.buffer[:0], length)[:length]
		if _, err := c.region.ReadAt(c.buffer, off); err != nil {
			return dataChecksum{}, err
		}
		sum.add(c.buffer)
	}
	return sum, nil
}

// groupData is the file data of a group.
type groupData struct {
	// checksums has one for each write. Those that overlap rewritten may be out of date.
	checksums          []dataChecksum
	written, rewritten rangeSet
}

func (d *groupData) add(c dataChecksum) {
	if d.written.overlaps(c.Range) {
		d.rewritten.add(c.Range)
	}
	d.written.add(c.Range)
	d.checksums = append(d.checksums, c)
}

// finalChecksums returns checksums of what the medium holds, which do not overlap. They leave out the sectors
// that the group goes on to use for metadata. It reads back only what is left of a write that was replaced in part.
func (d *groupData) finalChecksums(medium *Region, changes []sectorChange) ([]dataChecksum, error) {
	// Settled is what needs no reading, and later is what the writes after the one at hand have replaced.
	var metadata, settled, later, outdated rangeSet
	for _, change := range changes {
		metadata.add(sectorAt(change.offset))
	}
	checksums := make([]dataChecksum, 0, len(d.checksums))
	for _, c := range slices.Backward(d.checksums) {
		isShared := d.rewritten.overlaps(c.Range)
		if later.overlaps(c.Range) || metadata.overlaps(c.Range) {
			outdated.add(c.Range)
		} else if checksums = append(checksums, c); isShared {
			settled.add(c.Range)
		}
		if isShared {
			later.add(c.Range)
		}
	}
	slices.Reverse(checksums)
	for _, r := range metadata {
		settled.add(r)
	}
	reader := checksummer{region: medium}
	for _, r := range outdated {
		for gap := settled.firstGap(r); gap.Length > 0; gap = settled.firstGap(Range{gap.End(), r.End() - gap.End()}) {
			c, err := reader.checksum(gap)
			if err != nil {
				return nil, err
			}
			checksums = append(checksums, c)
		}
	}
	return checksums, nil
}
