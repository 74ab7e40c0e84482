package disk

import (
	"errors"
	"maps"
	"slices"
)

// decodedLog is what a log says.
type decodedLog struct {
	header  logHeader
	records []record
	// chain is the part of the file that holds them.
	chain []byte
}

func decodeLog(log []byte) (*decodedLog, error) {
	header, last, err := decodeHeader(log[:min(len(log), sectorSize)])
	if err != nil {
		return nil, err
	}
	h := &decodedLog{header: header}
	for end := min(len(log), firstRecord); ; {
		r, size, sum, err := decodeRecord(log[end:], last, versionOf(log))
		if errors.Is(err, errTorn) {
			h.chain = log[:end]
			return h, nil
		} else if err != nil {
			return nil, err
		}
		h.records, end, last = append(h.records, r), end+size, sum
	}
}

// witness is as of the last record.
func (h *decodedLog) witness() witness {
	w := h.header.witness
	if n := len(h.records); n > 0 {
		w.digest, w.marks = h.records[n-1].digest, h.records[n-1].marks
	}
	return w
}

// inlineWrites is the file data that the medium may lack.
func (h *decodedLog) inlineWrites() (writes []dataWrite) {
	for _, r := range h.records {
		if r.dataFlushed {
			writes = nil
		}
		writes = append(writes, r.writes...)
	}
	return writes
}

// patch is what a replay writes: whole sectors, by offset.
type patch map[int64][]byte

// patch puts metadata over file data, since space goes from the one to the other only that way round
// within one log.
func (h *decodedLog) patch(region *Region) (patch, error) {
	p := patch{}
	for _, w := range h.inlineWrites() {
		if err := p.addData(region, w); err != nil {
			return nil, err
		}
	}
	for _, r := range h.records {
		for _, s := range r.sectors {
			if region.check(s.offset, sectorSize) != nil {
				return nil, errOtherMedium
			}
			p[s.offset] = s.after
		}
	}
	return p, nil
}

func (p patch) addData(region *Region, w dataWrite) error {
	if region.check(w.Offset, w.Length) != nil {
		return errOtherMedium
	}
	for at := w.Offset; at < w.End(); {
		start, piece := at&^(sectorSize-1), w.piece(at-w.Offset)
		if p[start] == nil {
			p[start] = make([]byte, sectorSize)
			if at > start || len(piece) < sectorSize {
				if _, err := region.ReadAt(p[start], start); errors.Is(err, ErrOutside) || errors.Is(err, ErrCutOff) {
					return errOtherMedium
				} else if err != nil {
					return err
				}
			}
		}
		at += int64(copy(p[start][at-start:], piece))
	}
	return nil
}

func (p patch) changes() []sectorChange {
	var changes []sectorChange
	for _, off := range slices.Sorted(maps.Keys(p)) {
		changes = append(changes, sectorChange{offset: off, after: p[off]})
	}
	return changes
}

// over returns a region as it would be after the replay.
func (p patch) over(r *Region) *Region {
	return NewRegion(patched{r.device, r.start, p}, r.start, r.size, r.cache)
}

type patched struct {
	Device
	// start is the region's place on the device.
	start int64
	patch patch
}

func (d patched) ReadAt(p []byte, off int64) (int, error) {
	n, err := d.Device.ReadAt(p, off)
	off -= d.start
	for at := off &^ (sectorSize - 1); at < off+int64(n); at += sectorSize {
		if sector := d.patch[at]; sector != nil {
			copy(p[max(at-off, 0):n], sector[max(off-at, 0):])
		}
	}
	return n, err
}
