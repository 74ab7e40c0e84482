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
	file StateFile
	// The chain ends at end, and the file at size.
	end, size int64
	last      digest
	// hasInlineData means that a replay would write file data.
	hasInlineData bool
	scratch       []byte
}

// restart flushes, because new records will overwrite those that the old header leads to.
func (l *logFile) restart(header logHeader) error {
	header.written, header.epoch = timestampNow(), rand.Uint64()
	sector, sum := header.encode()
	l.end, l.last, l.hasInlineData = firstRecord, sum, false
	return l.writeDurably(sector, 0)
}

func (l *logFile) append(r record) error {
	sealed, sum := r.encode(l.scratch, l.last)
	if cap(sealed) <= len(zeros) {
		l.scratch = sealed
	}
	at := l.end
	l.end, l.last = l.end+int64(len(sealed)), sum
	l.hasInlineData = len(r.writes) > 0 || l.hasInlineData && !r.dataFlushed
	if l.end > l.size {
		if err := l.grow(); err != nil {
			return err
		}
	}
	return l.writeDurably(sealed, at)
}

// grow works in steps, because a flush that changes a file's size costs the host a commit of its own. It writes
// the zeros, since space that is only reserved costs the same on first use.
func (l *logFile) grow() error {
	// Linux caches a larger write in one piece, all of which it then goes through for each record.
	const pieceSize = 64 << 10
	size := l.end + min(4*l.end, int64(len(zeros)))
	for at := l.end; at < size; at += pieceSize {
		if _, err := l.file.WriteAt(zeros[:min(size-at, pieceSize)], at); err != nil {
			return err
		}
	}
	l.size = size
	return nil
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
