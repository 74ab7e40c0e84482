package wire

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// maxEvents bounds the history of a call that waits through a long outage. The newest is always kept.
const maxEvents = 12

var hashSeed = maphash.MakeSeed()

// Call is one xid and body, with all its copies and replies. Only its caller may use it.
type Call struct {
	XID rpc.XID
	// Label says in words what the call asks.
	Label string
	// Reused is the earlier call whose xid this one took, if any.
	Reused *Call
	// Answered is when the reply that the caller saw was there.
	Answered time.Time
	// Unstable marks a change that a restart may undo, and that may then run again.
	Unstable bool

	link                 *Link
	request              rpc.Request
	on                   *connection
	argsHash, replyHash  uint64
	firstSent, lastSent  time.Time
	restarts             int64
	copies, callsBetween int
	firstXID             uint32
	// xidTaken is set once a later call has reused the xid.
	xidTaken bool

	mu      sync.Mutex // guards all below
	events  []Event
	answers int
	// replies is nil once the results of further replies are of no use.
	replies chan rpc.Reply
}

func (c *Call) note(e Event) {
	c.link.network.counts[e.Kind].Add(1)
	c.events = append(c.events[:min(len(c.events), maxEvents-1)], e)
}

func (c *Call) send(why EventKind) {
	n := c.link.network
	c.mu.Lock()
	c.lastSent = time.Now()
	c.note(Event{At: c.lastSent, Kind: why})
	c.mu.Unlock()
	if c.copies++; c.copies == 1 {
		c.firstSent, c.restarts, c.firstXID = c.lastSent, n.Restarts(), n.xid.Load()
	}
	c.on = c.link.send(c.request)
	// Connecting may have taken long.
	c.lastSent, c.callsBetween = time.Now(), int(n.xid.Load()-c.firstXID)
}

func (c *Call) receive(r rpc.Reply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers++
	c.note(Event{time.Now(), Answered, failureOf(r)})
	select {
	case c.replies <- r:
	default:
	}
}

// failureOf is nil, an RPC error, or the status with which NFS results begin.
func failureOf(r rpc.Reply) error {
	if r.Err != nil {
		return r.Err
	}
	d := xdr.NewDecoder(r.Results)
	if status := nfs.NFSStatus(d.Uint32()); status != nfs.NFSStatusOk {
		return nfsstat.Error(status)
	}
	return nil
}

// Events returns the history so far.
func (c *Call) Events() []Event {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.events)
}

// Answers is the number of replies so far.
func (c *Call) Answers() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answers
}

// Repeated reports whether the server may have had the call more than once. A second reply to a
// single copy means that the network made another.
func (c *Call) Repeated() bool { return c.copies > 1 || c.Answers() > 1 }

// Settled reports whether every copy has been answered, so that none can still run.
func (c *Call) Settled() bool { return c.Answers() >= c.copies }

// Surplus reports whether there have been more replies than copies.
func (c *Call) Surplus() bool { return c.Answers() > c.copies }

// Spread is how far apart the first and last copies were, in time and in other calls.
func (c *Call) Spread() (time.Duration, int) { return c.lastSent.Sub(c.firstSent), c.callsBetween }

// Excused reports whether even a good server may have run the call twice: it may have restarted
// since the first copy, or the last came a time-out or more after it. With [Settings.AcrossRestarts], a
// restart excuses only an unstable change, and explains the time that went by.
func (c *Call) Excused() bool {
	n := c.link.network
	if n.Restarts() != c.restarts {
		return !n.settings.AcrossRestarts || c.Unstable
	}
	return c.copies > 1 && c.lastSent.Sub(c.firstSent) >= n.settings.Timeout
}

// Echoed reports whether the reply was, byte for byte, that of the call whose xid was reused.
func (c *Call) Echoed() bool { return c.Reused != nil && c.Reused.replyHash == c.replyHash }

// Release drops the call's body and results. The statuses of late replies are still recorded.
func (c *Call) Release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.request, c.replies, c.on = nil, nil, nil
}

// Forget stops listening for late replies.
func (c *Call) Forget() {
	c.Release()
	c.link.forget(c)
}
