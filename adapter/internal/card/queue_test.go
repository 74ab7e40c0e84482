package card

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// memoryCard lists its writes. Each first waits for its turn, if there are turns, which give its result.
type memoryCard struct {
	turns chan error

	mu     sync.Mutex // guards all below
	data   []byte
	writes []span
}

func (m *memoryCard) Size() int64            { return int64(len(m.data)) }
func (m *memoryCard) Flush() error           { return nil }
func (m *memoryCard) Close() error           { return nil }
func (m *memoryCard) ReadAhead(int64, int64) {}

func (m *memoryCard) ReadAt(p []byte, off int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return copy(p, m.data[off:]), nil
}

func (m *memoryCard) WriteAt(p []byte, off int64) (int, error) {
	if m.turns != nil {
		if err := <-m.turns; err != nil {
			return 0, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.writes = append(m.writes, span{off, int64(len(p))})
	return copy(m.data[off:], p), nil
}

func enqueue(t *testing.T, q *Queue, p []byte, off int64) {
	t.Helper()
	if n, err := q.WriteAt(p, off); n != len(p) || err != nil {
		t.Errorf("wrote %d of %d bytes at %d: %v", n, len(p), off, err)
	}
}

func expectQueued(t *testing.T, q *Queue, want []byte, off int64) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := q.ReadAt(got, off); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes at %d differ (%v)", len(want), off, err)
	}
}

func TestWritesLeaveSortedAndMerged(t *testing.T) {
	card := &memoryCard{data: make([]byte, 2*maxRun)}
	q := NewQueue(card)
	for _, r := range []span{{9000, 100}, {512, 512}, {2048, 512}, {8000, 1050}, {1024, 1024}, {600, 1}, {2561, 1}, {5000, 0}} {
		enqueue(t, q, noise(int(r.Length)), r.Offset)
	}
	testenv.Check(t, q.Flush())
	enqueue(t, q, noise(maxRun+1), 100)
	testenv.Check(t, q.Flush())
	if want := []span{{512, 2048}, {2561, 1}, {8000, 1100}, {100, maxRun - 100}, {maxRun, 101}}; !slices.Equal(card.writes, want) {
		t.Errorf("the card got %v, want %v", card.writes, want)
	}
}

func TestAQueueReadsAsItWasWritten(t *testing.T) {
	// The second writer's share is in two runs.
	const writers, share, first = 3, 64 << 10, maxRun - 100_000
	card := &memoryCard{data: make([]byte, 2*maxRun+queueStart)}
	q, source, filler := NewQueue(card), noise(2*share), make([]byte, queueStart-share)
	var all sync.WaitGroup
	for writer := range int64(writers) {
		all.Go(func() {
			random, want, start := rand.New(rand.NewPCG(1, uint64(writer))), make([]byte, share), first+writer*share
			for step := range 600 {
				if step%300 == 0 {
					enqueue(t, q, filler, 2*maxRun) // The queue will soon write by itself.
				}
				off := random.Int64N(share)
				p := source[random.IntN(share):][:random.Int64N(min(share-off, 1<<random.IntN(16)))+1]
				enqueue(t, q, p, start+off)
				copy(want[off:], p)
				from := random.Int64N(share)
				expectQueued(t, q, want[from:min(from+5000, share)], start+from)
				if step%150 == 149 {
					err, got := q.Flush(), make([]byte, share)
					if _, _ = card.ReadAt(got, start); err != nil || !bytes.Equal(got, want) {
						t.Errorf("after a flush the card differs (%v)", err)
					}
				}
			}
		})
	}
	all.Wait()
}

func TestAFullQueueWaitsAndAFailureIsFinal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card, worn := &memoryCard{data: make([]byte, maxRun+queueLimit), turns: make(chan error)}, errors.New("worn out")
		q, data := NewQueue(card), bytes.Repeat(noise(4096), (maxRun+queueLimit)/4096)
		enqueue(t, q, data[:queueStart], 0)
		synctest.Wait()
		enqueue(t, q, data[queueStart:], queueStart)
		results := make(chan error, 2)
		go func() { _, err := q.WriteAt([]byte("more"), 0); results <- err }()
		go func() { results <- q.Flush() }()
		if synctest.Wait(); len(results) > 0 {
			t.Fatalf("a write or a flush did not wait for the card: %v", <-results)
		}
		card.turns <- worn
		for _, err := range []error{<-results, <-results, q.Flush()} {
			if !errors.Is(err, worn) {
				t.Errorf("got %v", err)
			}
		}
		expectQueued(t, q, data, 0)
		if testenv.Check(t, q.Close()); len(card.writes) > 0 {
			t.Errorf("the card got %v after it failed", card.writes)
		}
	})
}

func TestQueuedWritesDoNotReachTheNextCard(t *testing.T) {
	path, next := writeImage(t, make([]byte, 64<<10)), noise(64<<10)
	q := NewQueue(openCard(t, &Slot{Path: path}))
	enqueue(t, q, []byte("for the card before"), 20_000)
	testenv.Check(t, os.WriteFile(path, next, 0o644))
	time.Sleep(maxCompareInterval + time.Millisecond)
	if err := q.Flush(); !errors.Is(err, ErrRemoved) {
		t.Errorf("got %v", err)
	}
	testenv.Check(t, q.Close())
	if got, _ := os.ReadFile(path); !bytes.Equal(got, next) {
		t.Error("the next card was written")
	}
}

func TestAChangeAnywhereInTheLastPageTellsAClone(t *testing.T) {
	const pageStart, pageSize = 32 << 10, 4096
	clone := noise(64 << 10)
	path, page := writeImage(t, clone), bytes.Clone(clone[pageStart:][:pageSize])
	card := openCard(t, &Slot{Path: path})
	q := NewQueue(card)
	page[pageSize-1]++
	enqueue(t, q, page, pageStart)
	testenv.Check(t, q.Flush())

	// As in a reader that reports no swap, only the contents tell.
	card.direct = swappedUnseen{card.direct, bytes.NewReader(clone)}
	if err := card.Check(); !errors.Is(err, ErrRemoved) {
		t.Errorf("got %v", err)
	}
}

type swappedUnseen struct {
	directIO
	next *bytes.Reader
}

func (s swappedUnseen) ReadAt(p []byte, off int64) (int, error) { return s.next.ReadAt(p, off) }
