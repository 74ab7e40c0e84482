package disk

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
)

const (
	// firstRecord keeps records out of the header's page.
	firstRecord = 4096
	// maxStateFile is far more than the largest transaction adds to a full log.
	maxStateFile = 1 << 30
)

// logFile is a header and a chain of records. Each checksum is seeded with the one before it, so the
// chain ends at a torn record, and at whatever an earlier chain left.
type logFile struct {
	file    StateFile
	end     int64
	last    digest
	scratch []byte
}

// restart flushes, because new records will overwrite those that the old header leads to.
func (l *logFile) restart(header logHeader) error {
	sector, sum := header.encode(rand.Uint64())
	l.end, l.last = firstRecord, sum
	return l.writeDurably(sector, 0)
}

func (l *logFile) append(witness digest, changes []sectorChange, notes []noteChange) error {
	sealed, sum := encodeRecord(l.scratch, l.last, witness, changes, notes)
	if cap(sealed) <= len(zeros) {
		l.scratch = sealed
	}
	at := l.end
	l.end, l.last = l.end+int64(len(sealed)), sum
	return l.writeDurably(sealed, at)
}

func (l *logFile) writeDurably(p []byte, off int64) error {
	if _, err := l.file.WriteAt(p, off); err != nil {
		return err
	}
	return l.file.Flush()
}

func readWhole(file StateFile) ([]byte, error) {
	size := file.Size()
	if size < 0 || size > maxStateFile {
		return nil, fmt.Errorf("its size, %d, is impossible", size)
	}
	data := make([]byte, size)
	if n, err := file.ReadAt(data, 0); n < len(data) {
		return nil, errors.Join(err, io.ErrUnexpectedEOF)
	}
	return data, nil
}

// history is what a log says.
type history struct {
	// header has the witness's digest as of the last record.
	header  logHeader
	sectors map[int64]*sectorHistory
	notes   []noteChange
}

type sectorHistory struct {
	// versions is nil for a sector that was free space, and so could hold anything.
	versions []digest
	final    []byte
}

func decodeLog(log []byte) (*history, error) {
	header, last, err := decodeHeader(log[:min(len(log), sectorSize)])
	if err != nil {
		return nil, err
	}
	h := &history{header: header, sectors: make(map[int64]*sectorHistory)}
	for rest := log[min(len(log), firstRecord):]; ; {
		r, size, sum, err := decodeRecord(rest, last)
		if errors.Is(err, errTorn) {
			return h, nil
		} else if err != nil {
			return nil, err
		}
		h.add(r)
		rest, last = rest[size:], sum
	}
}

func (h *history) add(r record) {
	h.header.witness.digest, h.notes = r.witness, append(h.notes, r.notes...)
	for _, s := range r.sectors {
		known := h.sectors[s.offset]
		if known == nil {
			known = new(sectorHistory)
			if h.sectors[s.offset] = known; !s.fresh {
				known.versions = []digest{s.before}
			}
		}
		if known.final = s.after; known.versions != nil {
			known.versions = append(known.versions, sectorHash(s.offset, s.after))
		}
	}
}
