package xlog

import (
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// Linux has up to eight records in flight, which may reach the disk in any order and in part.
const (
	maxInFlight    = 8
	inFlightBlocks = maxInFlight * maxRecordSize / blockSize
)

// span is the part of the log that must be replayed. It is empty if the log is clean.
type span struct{ tail, head position }

func isCorrupt(err error) bool { return errors.As(err, new(*volume.CorruptError)) }

// findSpan follows xlog_find_tail.
func (r *ring) findSpan() (span, error) {
	boundary, err := r.findCycleBoundary()
	if err != nil || boundary == 0 {
		return span{}, err
	}
	records, err := r.recordsBefore(boundary)
	if err != nil {
		return span{}, err
	}
	if isClean, err := r.endsWithUnmount(records); isClean || err != nil {
		return span{}, err
	}
	if records, err = r.withoutTorn(records); err != nil {
		return span{}, err
	}
	if isClean, err := r.endsWithUnmount(records); isClean || err != nil {
		return span{}, err
	}
	last := records[len(records)-1]
	s := span{r.positionOf(last.Tail), last.end()}
	if s.tail > last.at || s.tail < max(r.blocks, s.head-r.blocks) {
		return span{}, r.damagedAt(last.at, "has an impossible tail")
	}
	s.tail, err = r.skipOverwritten(s)
	return s, err
}

// findCycleBoundary finds a place where the cycle drops by one, or zero if nothing was ever written.
func (r *ring) findCycleBoundary() (position, error) {
	block, err := r.read(0, 1)
	if err != nil || cycleOf(block) == 0 {
		return 0, err
	}
	cycle := cycleOf(block)
	newer, older := position(0), r.blocks
	for older-newer > 1 {
		middle := (newer + older) / 2
		if block, err = r.read(middle, 1); err != nil {
			return 0, err
		}
		switch cycleOf(block) {
		case cycle - 1:
			older = middle
		// xfsprogs leave zeros after the record with which they start a cycle.
		case cycle, 0:
			newer = middle
		default:
			return 0, damaged("its cycle numbers are out of order")
		}
	}
	return position(cycle)*r.blocks + older, nil
}

// recordsBefore lists the last records that were written in full, with no gap before them.
func (r *ring) recordsBefore(boundary position) ([]record, error) {
	start := max(r.blocks, boundary-r.blocks, boundary-inFlightBlocks-2*maxRecordBlocks)
	data, err := r.read(start, boundary-start)
	if err != nil {
		return nil, err
	}
	var records []record
	head := start
	for block := range slices.Chunk(data, blockSize) {
		if head >= boundary-inFlightBlocks && cycleOf(block) == r.cycleAt(head)-1 {
			break
		}
		if rec, ok := r.decodeHeader(block, head); ok {
			records = append(records, rec)
		}
		head++
	}
	if last := len(records) - 1; last > 0 && records[last].end() > head {
		records = records[:last]
	}
	return records, nil
}

func (r *ring) endsWithUnmount(records []record) (bool, error) {
	if len(records) == 0 {
		return false, damaged("its last record cannot be found")
	}
	last := records[len(records)-1]
	if last.Operations != 1 {
		return false, nil
	}
	block, err := r.read(last.at+last.headerBlocks(), 1)
	return err == nil && operationFlags(block[operationFlagsAt])&unmount != 0, err
}

// withoutTorn ends the records before the first of those in flight that fails its checks.
func (r *ring) withoutTorn(records []record) ([]record, error) {
	tail := r.positionOf(records[len(records)-1].Tail)
	for i := max(0, len(records)-maxInFlight); i < len(records); i++ {
		if records[i].at < tail {
			continue
		}
		if _, _, err := r.readRecord(records[i].at); isCorrupt(err) && i > 0 {
			return records[:i], nil
		} else if err != nil {
			return nil, err
		}
	}
	return records, nil
}

// skipOverwritten moves the tail of a full log past what the writes in flight may have overwritten. Those were
// allowed only once its changes were in place.
func (r *ring) skipOverwritten(s span) (position, error) {
	tail, safe := s.tail, s.head-r.blocks+inFlightBlocks
	// The tail follows a bad record block by block, until a sound one starts.
	for at := s.tail; at < s.head && (at < safe || at == tail && tail != s.tail); {
		rec, _, err := r.readRecord(at)
		switch {
		case err == nil:
			at = rec.end()
		case !isCorrupt(err), at >= safe+maxRecordBlocks, at+1 == s.head:
			return 0, err
		default:
			at++
			tail = at
		}
	}
	return tail, nil
}
