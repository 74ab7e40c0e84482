package vhdx

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	// Hyper-V's log has 1 MiB.
	maxLogLength = 32 * mib
	maxFileSize  = 1 << 60
)

// ring is the log twice over, so that an entry which wraps round is in one piece.
type ring []byte

func (r ring) length() int { return len(r) / 2 }

// logEntry has passed its checksum.
type logEntry struct {
	logHeader
	at int
	// first starts the unbroken sequence that leads up to this entry.
	first *logEntry
}

func (r ring) after(e *logEntry) int { return (e.at + int(e.EntryLength)) % r.length() }

// replayLog returns the file as Hyper-V would have it after a crash (2.3.3). Nothing is written.
func replayLog(file driver.File, h header) (driver.File, error) {
	switch {
	case h.LogGUID == driver.GUID{} || h.LogLength == 0:
		return file, nil
	case h.LogVersion != 0:
		return file, driver.Unsupported("a log of version %d", h.LogVersion)
	case h.LogLength > maxLogLength:
		return file, driver.Unsupported("an open log of more than 32 MiB")
	case h.LogLength%logSectorSize != 0:
		return file, driver.Damaged("a log of %d bytes", h.LogLength)
	}
	log := make(ring, 2*h.LogLength)
	if err := file.ReadFull(log[:h.LogLength], h.LogOffset); err != nil {
		return file, err
	}
	copy(log[h.LogLength:], log)
	entries, err := log.entries(h.LogGUID)
	// The header names a log before its first entry is written.
	if err != nil || len(entries) == 0 {
		return file, err
	}
	sequence := log.activeSequence(entries)
	if sequence == nil {
		return file, driver.Damaged("its log has no complete sequence")
	}
	head := sequence[len(sequence)-1]
	if head.FlushedFileOffset > file.Size() || head.LastFileOffset > maxFileSize {
		return file, driver.Damaged("its log is for a file of %d bytes", max(head.FlushedFileOffset, head.LastFileOffset))
	}
	var updates []update
	for _, e := range sequence {
		if updates, err = log.appendUpdates(updates, e); err != nil {
			return file, err
		}
	}
	return withUpdates(file, head.LastFileOffset, updates, file.Over(bytes.NewReader(log))), nil
}

// entries returns those of the current log by their places.
func (r ring) entries(id driver.GUID) (map[int]*logEntry, error) {
	// Sound entries do not overlap, and only a few are ever torn.
	entries, budget := map[int]*logEntry{}, 8*r.length()
	for at := 0; at < r.length(); at += logSectorSize {
		e := &logEntry{at: at}
		if _, err := binary.Decode(r[at:], binary.LittleEndian, &e.logHeader); err != nil {
			return nil, err
		}
		if e.LogGUID != id || e.EntryLength == 0 || e.EntryLength%logSectorSize != 0 || e.EntryLength > uint32(r.length()) {
			continue
		}
		if budget -= int(e.EntryLength); budget < 0 {
			return nil, driver.Damaged("its log's entries overlap")
		}
		if isSealed(r[at:][:e.EntryLength], "loge") {
			entries[at] = e
		}
	}
	return entries, nil
}

// activeSequence runs from tail to head. Its head is the newest entry that is reached from its own tail.
func (r ring) activeSequence(entries map[int]*logEntry) (sequence []*logEntry) {
	var head *logEntry
	for _, e := range slices.SortedFunc(maps.Values(entries), func(a, b *logEntry) int {
		return cmp.Or(cmp.Compare(a.SequenceNumber, b.SequenceNumber), a.at-b.at)
	}) {
		e.first = cmp.Or(e.first, e)
		if next := entries[r.after(e)]; next != nil && next.first == nil && next.SequenceNumber == e.SequenceNumber+1 {
			next.first = e.first
		}
		if tail := entries[int(e.Tail)]; tail != nil && tail.first == e.first && tail.SequenceNumber <= e.SequenceNumber {
			head = e
		}
	}
	if head == nil {
		return nil
	}
	for e := entries[int(head.Tail)]; e != head; e = entries[r.after(e)] {
		sequence = append(sequence, e)
	}
	return append(sequence, head)
}

// appendUpdates also puts back the bytes that each data sector gave up for its signature and its number.
func (r ring) appendUpdates(updates []update, e *logEntry) ([]update, error) {
	damaged := driver.Damaged("entry %d of its log contradicts itself", e.SequenceNumber)
	raw, le := r[e.at:][:e.EntryLength], binary.LittleEndian
	descriptorsAt, descriptorSize := binary.Size(logHeader{}), binary.Size(logDescriptor{})
	if int64(e.DescriptorCount) > int64((len(raw)-descriptorsAt)/descriptorSize) {
		return nil, damaged
	}
	descriptors := make([]logDescriptor, e.DescriptorCount)
	n, err := binary.Decode(raw[descriptorsAt:], le, descriptors)
	if err != nil {
		return nil, damaged
	}
	dataAt := (descriptorsAt + n + logSectorSize - 1) &^ (logSectorSize - 1)
	for _, d := range descriptors {
		u := update{start: d.FileOffset, length: logSectorSize, source: zeros}
		switch sector := raw[dataAt:min(dataAt+logSectorSize, len(raw))]; {
		case string(d.Signature[:]) == "zero":
			u.length = int64(le.Uint64(d.LeadingBytes[:]))
		case string(d.Signature[:]) == "desc" && bytes.HasPrefix(sector, []byte("data")) &&
			uint64(le.Uint32(sector[4:]))<<32|uint64(le.Uint32(sector[logSectorSize-4:])) == e.SequenceNumber:
			copy(sector, d.LeadingBytes[:])
			copy(sector[logSectorSize-4:], d.TrailingBytes[:])
			u.source, dataAt = int64(e.at+dataAt), dataAt+logSectorSize
		default:
			return nil, damaged
		}
		if d.SequenceNumber != e.SequenceNumber || min(u.start, u.length) < 0 || max(u.start, u.length) > maxFileSize || (u.start|u.length)%logSectorSize != 0 {
			return nil, damaged
		}
		updates = append(updates, u)
	}
	return updates, nil
}
