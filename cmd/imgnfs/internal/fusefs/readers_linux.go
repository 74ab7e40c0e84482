//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/capacity"
)

const (
	// watchInterval is how long one request may hold up the next.
	watchInterval = 2 * time.Millisecond
	// spinTime is how long a reader looks for the next request before it sleeps. A program that has just been
	// answered asks again sooner than a sleeping processor wakes.
	spinTime = 120 * time.Microsecond
	// maxSpinBackoff is how many waits go without a spin, after spins that keep finding nothing.
	maxSpinBackoff = 64
	// bufferSize has room for the headers too.
	bufferSize = maxTransfer + 4096
)

// readers take the kernel's requests, and answer them. Most requests take microseconds, so one reader answers each
// itself, with no other thread to wake. A watchdog adds a reader whenever all are busy and a request is waiting, and
// a reader leaves when another is idle.
type readers struct {
	device *device
	// answer handles a request, and may use the buffer for its reply.
	answer func(request, buffer []byte)

	running sync.WaitGroup
	idle    atomic.Int32
	// active is whether a request has come since the watchdog last looked. If not, it parks until wake.
	active, parked atomic.Bool
	wake           chan struct{}
	ended          chan struct{}
	end            func()
}

type buffers struct{ request, reply [bufferSize]byte }

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

func newReaders(d *device) *readers {
	r := &readers{device: d, wake: make(chan struct{}, 1), ended: make(chan struct{})}
	r.end = sync.OnceFunc(func() {
		close(r.ended)
		d.abort()
	})
	return r
}

// run returns when the connection has ended, and every request has been answered.
func (r *readers) run() {
	r.add()
	r.watch()
	r.running.Wait()
}

func (r *readers) add() {
	r.idle.Add(1)
	r.running.Go(r.read)
}

// expectWait is called by a reader whose request is sure to wait for the disk.
func (r *readers) expectWait() {
	if r.idle.Load() == 0 {
		r.add()
	}
}

func (r *readers) watch() {
	for {
		select {
		case <-r.ended:
			return
		case <-time.After(watchInterval):
		}
		if r.idle.Load() == 0 {
			if readable, aborted := r.device.poll(atOnce); aborted {
				r.end()
			} else if readable {
				r.add()
			}
		} else if !r.active.Swap(false) {
			r.park()
		}
	}
}

func (r *readers) park() {
	// A request may have come just before the flag was set.
	if r.parked.Store(true); r.active.Load() {
		return
	}
	select {
	case <-r.ended:
	case <-r.wake:
	}
}

func (r *readers) read() {
	b := bufferPool.Get().(*buffers)
	defer bufferPool.Put(b)
	spin := spinner{allowed: capacity.ManyCores()}
	for {
		length, ok := r.next(b.request[:], &spin)
		if !ok {
			r.end()
			return
		}
		r.idle.Add(-1)
		if r.active.Store(true); r.parked.Swap(false) {
			select {
			case r.wake <- struct{}{}:
			default:
			}
		}
		r.answer(b.request[:length], b.reply[:])
		if !r.idle.CompareAndSwap(0, 1) {
			return
		}
	}
}

// next waits for a request. It reports false once the connection has ended.
func (r *readers) next(buffer []byte, spin *spinner) (int, bool) {
	for {
		select {
		case <-r.ended:
			return 0, false
		default:
		}
		length, err := unix.Read(r.device.fd, buffer)
		switch {
		case err == nil:
			spin.found()
			return length, true
		case errors.Is(err, unix.EAGAIN):
			if spin.again() {
				continue
			}
			if _, aborted := r.device.poll(forever); aborted {
				return 0, false
			}
		case errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // The request was taken back.
		default:
			return 0, false
		}
	}
}

// spinner decides how long a reader looks for a request. It backs off while spins find nothing, as with an idle
// program or on a busy host.
type spinner struct {
	allowed bool
	// since is when the present spin began, or zero.
	since time.Time
	// skips counts down the waits that get no spin, from backoff.
	skips, backoff int
}

func (s *spinner) again() bool {
	switch {
	case !s.allowed:
		return false
	case s.skips > 0:
		s.skips--
		return false
	case s.since.IsZero():
		s.since = time.Now()
	case time.Since(s.since) > spinTime:
		s.since, s.skips, s.backoff = time.Time{}, s.backoff, min(2*s.backoff+1, maxSpinBackoff)
		return false
	}
	return true
}

func (s *spinner) found() {
	if !s.since.IsZero() {
		s.since, s.backoff = time.Time{}, s.backoff/2
	}
}
