// Package exportlimit keeps a slow or hung export from using up the calls and the memory that a client's
// socket has for all exports.
//
// Each export has a concurrency limit. A call that meets it waits, which slows the sender and
// is all that a merely busy export needs. It is shed if the export has stopped answering, or if it
// waits for long while other exports are in use: their calls may be behind it on the same connection.
package exportlimit

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	// An export may have 16 of the largest calls, or 128 small ones. Where memory is short it has fewer large
	// ones, as a socket does.
	fullCapacity  = 16 << 20
	smallCalls    = 128
	largestWeight = rpc.MaxPayload
	// maxWaitingDatagrams leaves most of a client's share to other exports, as UDP cannot be slowed.
	maxWaitingDatagrams = 128

	// patience is a long wait, and hungAfter the time in which an export must finish some call.
	patience  = time.Second
	hungAfter = 3 * time.Second
	// inUseFor is how long an export counts as in use after a call.
	inUseFor = time.Minute
)

// Limiter has a limit for each export that has been used.
type Limiter struct {
	byName sync.Map
	// size is each export's capacity.
	size  int64
	epoch time.Time
	warn  func(client netip.Addr, message string, details ...any)
}

type limit struct {
	capacity         *semaphore.Weighted
	waitingDatagrams atomic.Int32
	// lastActive is when a call last began or ended, and shedUntil how long calls need not even wait.
	lastActive, shedUntil atomic.Int64
}

// New makes a limiter. Each refusal goes to warn.
func New(warn func(client netip.Addr, message string, details ...any)) *Limiter {
	return &Limiter{size: max(capacity.Fit[int64](fullCapacity), 2*largestWeight), epoch: time.Now(), warn: warn}
}

func (l *Limiter) now() int64 { return int64(time.Since(l.epoch)) }

// Permit is a call's part of its export's limit. The zero value is none.
type Permit struct {
	limiter *Limiter
	limit   *limit
	weight  int64
}

// Release gives the permit back, if there is one.
func (p *Permit) Release() {
	if p.limit != nil {
		p.limit.lastActive.Store(p.limiter.now())
		p.limit.capacity.Release(p.weight)
		p.limit = nil
	}
}

// Acquire gets a call a permit, unless it has one, and reports whether it may go on. The export must
// exist, or be empty for a call that will reach none.
func (l *Limiter) Acquire(p *Permit, c *rpc.Call, export string) bool {
	if p.limit != nil || export == "" {
		return true
	}
	found, ok := l.byName.Load(export)
	if !ok {
		found, _ = l.byName.LoadOrStore(export, &limit{capacity: semaphore.NewWeighted(l.size)})
	}
	own, weight := found.(*limit), min(max(c.Memory(), l.size/smallCalls), largestWeight)
	if !own.capacity.TryAcquire(weight) && !l.await(own, weight, c.Peer.Transport) {
		l.warn(c.Peer.Addr.Addr(), "an export is slow or hung, so calls to it are put off", "export", export)
		return false
	}
	own.lastActive.Store(l.now())
	*p = Permit{l, own, weight}
	return true
}

func (l *Limiter) await(own *limit, weight int64, transport rpc.Transport) bool {
	if transport == rpc.UDP {
		defer own.waitingDatagrams.Add(-1)
		if own.waitingDatagrams.Add(1) > maxWaitingDatagrams {
			return false
		}
	}
	// Once one call has given up, so does the rest of its burst.
	shed := func() { own.shedUntil.Store(l.now() + int64(patience)) }
	if l.now() < own.shedUntil.Load() || l.isHung(own) {
		shed()
		return false
	}
	waiting, giveUp := context.WithCancel(context.Background())
	defer giveUp()
	var check func()
	check = func() {
		switch {
		case waiting.Err() != nil:
		case l.isHung(own) || l.othersInUse(own):
			shed()
			giveUp()
		default:
			time.AfterFunc(patience, check)
		}
	}
	defer time.AfterFunc(patience, check).Stop()
	return own.capacity.Acquire(waiting, weight) == nil
}

func (l *Limiter) isHung(own *limit) bool {
	return time.Duration(l.now()-own.lastActive.Load()) >= hungAfter
}

func (l *Limiter) othersInUse(own *limit) (found bool) {
	for _, value := range l.byName.Range {
		other := value.(*limit)
		found = found || other != own && time.Duration(l.now()-other.lastActive.Load()) < inUseFor
	}
	return found
}
