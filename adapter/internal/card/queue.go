package card

import (
	"cmp"
	"io"
	"io/fs"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
)

// From queueStart bytes on a queue writes by itself, a run at a time, and at queueLimit writers wait for the card.
// What it keeps lets a client's calls come out of order: on FAT, an early one first has its gap filled with zeros.
const queueStart, queueLimit = 4 << 20, 6 << 20

// queuedMedium is what a [Queue] needs of a [Card].
type queuedMedium interface {
	disk.Medium
	io.Closer
	ReadAhead(off, length int64)
}

// Queue is the [disk.Medium] that stands in for the host's cache, which a card's writes bypass. A card takes about as
// long for a request of one sector as for one of a hundred, so writes wait here, and leave sorted and merged.
//
// Each still passes the card's checks as it leaves. Once one has failed, so does every write and flush.
type Queue struct {
	queuedMedium

	mu      sync.Mutex // guards all below
	changed sync.Cond
	// sending is on its way to the card, and does not change. Both are kept after a failure, so that no read
	// sees what a place held before it was written.
	waiting, sending runs
	// head is where the last run that left by itself ended. The next is the first from there on.
	head int64
	// Writes are counted as they are taken in, as flushes ask for them, and as all up to one are on the card.
	taken, wanted, sent uint64
	isSending           bool
	failure             error
}

// NewQueue takes over all of a card's writes, and its closing.
func NewQueue(card queuedMedium) *Queue {
	q := &Queue{queuedMedium: card}
	q.changed.L = &q.mu
	return q
}

// WriteAt implements [io.WriterAt].
func (q *Queue) WriteAt(p []byte, off int64) (int, error) {
	if off < 0 || off > q.Size()-int64(len(p)) {
		return 0, disk.ErrCutOff
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.failure == nil && q.waiting.cost() >= queueLimit {
		q.changed.Wait()
	}
	if q.failure != nil {
		return 0, q.failure
	}
	q.waiting.add(p, off)
	q.taken++
	q.sendIfFull()
	return len(p), nil
}

// sendIfFull is called with mu held.
func (q *Queue) sendIfFull() {
	if q.isSending || q.failure != nil || q.waiting.cost() < queueStart {
		return
	}
	q.isSending = true
	go func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.send()
	}()
}

// send writes all that is waiting if a flush wants it, and else one run. It is called with mu held and isSending
// set, and lets go of mu for the I/O.
func (q *Queue) send() {
	upTo, err := q.sent, q.failure
	if q.wanted > q.sent {
		q.sending, q.waiting, upTo = q.waiting, runs{}, q.taken
	} else {
		next := q.waiting.takeFrom(q.head)
		q.sending, q.head = runs{list: []run{next}}, next.end()
	}
	batch := q.sending.list
	q.changed.Broadcast()
	q.mu.Unlock()
	for i := 0; i < len(batch) && err == nil; i++ {
		_, err = q.queuedMedium.WriteAt(batch[i].data, batch[i].offset)
	}
	q.mu.Lock()
	if q.isSending, q.failure = false, cmp.Or(q.failure, err); err == nil {
		q.sending, q.sent = runs{}, upTo
	}
	q.changed.Broadcast()
	q.sendIfFull()
}

// ReadAt implements [io.ReaderAt], and shows the writes that the card does not have yet.
func (q *Queue) ReadAt(p []byte, off int64) (int, error) {
	// They are copied first, since they may reach the card just after it is read.
	q.mu.Lock()
	newer := append(q.sending.copyOf(off, len(p)), q.waiting.copyOf(off, len(p))...)
	q.mu.Unlock()
	n, err := q.queuedMedium.ReadAt(p, off)
	for _, r := range newer {
		copy(p[r.offset-off:], r.data)
	}
	return n, err
}

// Flush makes all earlier writes durable.
func (q *Queue) Flush() error {
	q.mu.Lock()
	q.wanted = q.taken
	for upTo := q.taken; q.failure == nil && q.sent < upTo; {
		if q.isSending {
			q.changed.Wait()
		} else {
			q.isSending = true
			q.send()
		}
	}
	err := q.failure
	q.mu.Unlock()
	if err != nil {
		return err
	}
	return q.queuedMedium.Flush()
}

// Close releases the card. What was not flushed may be dropped, as in a power cut.
func (q *Queue) Close() error {
	q.mu.Lock()
	q.failure = cmp.Or(q.failure, fs.ErrClosed)
	for q.changed.Broadcast(); q.isSending; {
		q.changed.Wait()
	}
	q.mu.Unlock()
	return q.queuedMedium.Close()
}
