// Package lanes keeps a slow or hung export from using up the calls and the memory that a client's
// socket has for all exports.
//
// Each export has a lane of bounded size. A call that finds it full waits, which slows the sender and
// is all that a merely busy export needs. It is turned away if the lane has stopped moving, or if it
// waits for long while other exports are in use: their calls may be behind it on the same connection.
package lanes

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	// A lane holds 16 of the largest calls, or 128 small ones.
	capacity      = 16 << 20
	leastWeight   = capacity / 128
	largestWeight = rpc.MaxPayload
	// maxWaitingDatagrams leaves most of a client's share to other exports, as UDP cannot be slowed.
	maxWaitingDatagrams = 128

	// patience is a long wait, and hungAfter the time in which a lane must let some call out.
	patience  = time.Second
	hungAfter = 3 * time.Second
	// inUseFor is how long an export counts as in use after a call.
	inUseFor = time.Minute
)

// Lanes has a lane for each export that has been used.
type Lanes struct {
	byName sync.Map
	epoch  time.Time
	warn   func(client netip.Addr, message string, details ...any)
}

type lane struct {
	room             *semaphore.Weighted
	waitingDatagrams atomic.Int32
	// moved is when a call last came in or went out, and shedUntil how long calls need not even wait.
	moved, shedUntil atomic.Int64
}

// New makes the lanes. Each refusal goes to warn.
func New(warn func(client netip.Addr, message string, details ...any)) *Lanes {
	return &Lanes{epoch: time.Now(), warn: warn}
}

func (l *Lanes) now() int64 { return int64(time.Since(l.epoch)) }

// Place is a call's room in a lane. The zero value is outside.
type Place struct {
	lanes  *Lanes
	lane   *lane
	weight int64
}

// Leave gives the room back, if there is any.
func (p *Place) Leave() {
	if p.lane != nil {
		p.lane.moved.Store(p.lanes.now())
		p.lane.room.Release(p.weight)
		p.lane = nil
	}
}

// Enter finds a call room, unless it has some, and reports whether it may go on. The export must
// exist, or be empty for a call that will reach none.
func (l *Lanes) Enter(p *Place, c *rpc.Call, export string) bool {
	if p.lane != nil || export == "" {
		return true
	}
	found, ok := l.byName.Load(export)
	if !ok {
		found, _ = l.byName.LoadOrStore(export, &lane{room: semaphore.NewWeighted(capacity)})
	}
	own, weight := found.(*lane), min(max(c.Memory(), leastWeight), largestWeight)
	if !own.room.TryAcquire(weight) && !l.await(own, weight, c.Peer.Transport) {
		l.warn(c.Peer.Addr.Addr(), "an export is slow or hung, so calls to it are put off", "export", export)
		return false
	}
	own.moved.Store(l.now())
	*p = Place{l, own, weight}
	return true
}

func (l *Lanes) await(own *lane, weight int64, transport rpc.Transport) bool {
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
	return own.room.Acquire(waiting, weight) == nil
}

func (l *Lanes) isHung(own *lane) bool { return time.Duration(l.now()-own.moved.Load()) >= hungAfter }

func (l *Lanes) othersInUse(own *lane) (found bool) {
	for _, value := range l.byName.Range {
		other := value.(*lane)
		found = found || other != own && time.Duration(l.now()-other.moved.Load()) < inUseFor
	}
	return found
}
