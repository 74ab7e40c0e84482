package chunkcache_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/imgnfs/imgnfs/disk/container/internal/chunkcache"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var (
	errFull = errors.New("the disk is full")
	errAway = errors.New("the source is away")
)

const chunkSize = 70_000

// rig is a disk of chunks that each start with their number and 1, and are otherwise zero.
type rig struct {
	*testing.T
	*chunkcache.Disk
	full, away atomic.Bool
	// gate holds decoders up while it is set and open.
	gate atomic.Pointer[chan struct{}]

	mu      sync.Mutex
	decoded []int
}

func newRig(t *testing.T, chunks int, size int64) *rig {
	r := &rig{T: t}
	source := chunkcache.Source{Workers: 3, Lasting: func(error) bool { return false }, Decode: func(_ context.Context, chunk int) io.ReadCloser {
		r.mu.Lock()
		r.decoded = append(r.decoded, chunk)
		r.mu.Unlock()
		if gate := r.gate.Load(); gate != nil {
			<-*gate
		}
		if r.away.Load() {
			// It has given wrong bytes by the time it fails.
			return io.NopCloser(io.MultiReader(bytes.NewReader(bytes.Repeat([]byte{0xEE}, int(size))), iotest.ErrReader(errAway)))
		}
		return io.NopCloser(bytes.NewReader(contents(chunk, size)))
	}}
	for i := range int64(chunks) {
		source.Ends = append(source.Ends, (i+1)*size)
	}
	store, err := chunkcache.OpenStore(t.TempDir(), int64(chunks)*size, func(int64) error {
		if r.full.Load() {
			return errFull
		}
		return nil
	})
	testenv.Check(t, err)
	r.Disk = chunkcache.New(source, store)
	t.Cleanup(func() {
		r.Stop()
		testenv.Check(t, store.Close())
	})
	return r
}

func contents(chunk int, size int64) []byte {
	data := make([]byte, size)
	data[0], data[1] = byte(chunk), 1
	return data
}

func (r *rig) read(chunks ...int) {
	r.Helper()
	for _, chunk := range chunks {
		got := make([]byte, chunkSize)
		if _, err := r.ReadAt(got, int64(chunk)*chunkSize); err != nil || !bytes.Equal(got, contents(chunk, chunkSize)) {
			r.Errorf("chunk %d differs: %v", chunk, err)
		}
	}
}

// expectDecoded compares what has been started since it was last called, once all is still.
func (r *rig) expectDecoded(want ...int) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Sort(r.decoded); !slices.Equal(r.decoded, want) {
		r.Errorf("decoded %v, want %v", r.decoded, want)
	}
	r.decoded = nil
}

func TestDecodingAheadStartsAfterProbing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 60, chunkSize)
		probed := []int{0, 1, 2, 4, 6, 8, 10, 12, 59}
		r.read(probed...)
		r.expectDecoded(probed...)

		gate := make(chan struct{})
		r.gate.Store(&gate)
		var readers sync.WaitGroup
		readers.Go(func() { r.read(20) })
		readers.Go(func() { r.read(20) })
		r.expectDecoded(20, 21, 22)
		// What is stored is served while every worker is held up.
		r.read(4)
		close(gate)
		readers.Wait()
		r.expectDecoded()

		r.read(21)
		r.expectDecoded(23, 24, 25, 26, 27)
	})
}

func TestAFailedAttemptLeavesNoWrongBytes(t *testing.T) {
	r := newRig(t, 3, chunkSize)
	r.away.Store(true)
	if _, err := r.ReadAt(make([]byte, 1), chunkSize); !errors.Is(err, errAway) {
		t.Errorf("got %v", err)
	}
	r.away.Store(false)
	r.read(1, 0, 2)
	if !r.Stop() {
		t.Error("the store is not whole")
	}
}

func TestAFullStoreFallsBackOnMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 2, chunkSize)
		r.full.Store(true)
		r.read(0, 1)
		r.expectDecoded(0, 0, 1, 1)
		r.read(0, 1)
		r.expectDecoded()
		if r.NextData(0) != 0 || r.Stop() {
			t.Error("the store is taken to have the chunks")
		}

		large := newRig(t, 2, 65<<20)
		large.full.Store(true)
		if _, err := large.ReadAt(make([]byte, 1), 0); !errors.Is(err, errFull) {
			t.Errorf("with a large chunk: got %v", err)
		}
	})
}
