package wire

import (
	"context"
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	// redialPause keeps a call from spinning while the server is down.
	redialPause = 50 * time.Millisecond
	// maxBackoff is the longest wait between copies, in time-outs.
	maxBackoff = 4
)

// Moment is when a fault strikes.
type Moment int

// The moments. A [Caller] leaves Late to [Call.DuplicateLate].
const (
	Never Moment = iota
	InFlight
	AfterReply
	Late
)

// Faults are what is to happen to one call.
type Faults struct {
	Duplicate, Reconnect Moment
	DropReply, ReuseXID  bool
}

// exchange sends the call with its faults, and returns the reply that a client would have seen. If
// that is a failure, it returns the success that came before it: the call's events show both.
func (c *Call) exchange(faults Faults) (rpc.Reply, error) {
	if c.Reused != nil {
		c.send(SentUnderOldXID)
	} else {
		c.send(Sent)
	}
	if faults.Reconnect == InFlight {
		c.reconnect()
	}
	if faults.Duplicate == InFlight {
		c.send(DuplicatedInFlight)
	}
	seen, err := c.await()
	if err != nil || failureOf(seen) != nil {
		return seen, err
	}
	if faults.DropReply {
		c.send(ResentForDroppedReply)
		seen, err = c.awaitInsteadOf(seen)
	}
	if err == nil && faults.Reconnect == AfterReply {
		c.reconnect()
		seen, err = c.awaitInsteadOf(seen)
	}
	if err == nil && faults.Duplicate == AfterReply {
		c.duplicate(DuplicatedAfter)
	}
	return seen, err
}

func (c *Call) awaitInsteadOf(lost rpc.Reply) (rpc.Reply, error) {
	r, err := c.await()
	if failureOf(r) != nil {
		return lost, err
	}
	return r, err
}

// reconnect sends the call on a new connection. UDP has none, so only its port can change.
func (c *Call) reconnect() {
	if c.on.Conn != nil && (c.link.transport == rpc.TCP || c.link.network.settings.NewPort) {
		c.on.close(errReconnecting)
	}
	c.send(ResentForReconnection)
}

// DuplicateLate sends an answered call again.
func (c *Call) DuplicateLate() { c.duplicate(DuplicatedLate) }

// duplicate waits only one time-out for the reply, since a server may ignore a copy.
func (c *Call) duplicate(why EventKind) {
	for len(c.replies) > 0 {
		<-c.replies
	}
	c.send(why)
	c.Linger()
}

// Linger waits one time-out for a further reply.
func (c *Call) Linger() {
	select {
	case <-c.replies:
	case <-c.on.open.Done():
	case <-time.After(c.link.network.settings.Timeout):
	}
}

// await returns the next reply. Like a hard mount, it sends the call until it has one.
func (c *Call) await() (rpc.Reply, error) {
	n := c.link.network
	for wait := n.settings.Timeout; ; {
		why := ResentForTimeout
		select {
		case r := <-c.replies:
			c.Answered = time.Now()
			return r, nil
		case <-n.alive.Done():
			return rpc.Reply{}, n.Err()
		case <-time.After(wait):
			wait = min(2*wait, maxBackoff*n.settings.Timeout)
		case <-c.on.open.Done():
			why = ResentWithOthers
			if !c.on.endedOnPurpose() {
				why = ResentForLostConnection
				n.pause(redialPause)
			}
		}
		switch {
		case len(c.replies) > 0:
		case why == ResentForLostConnection && !n.persistent.Load():
			return rpc.Reply{}, context.Cause(c.on.open)
		case n.timedOut(c.firstSent):
			n.fail(fmt.Errorf("%w: %s had no reply in %v", ErrSilent, c.Label, time.Since(c.firstSent).Round(time.Second/10)))
		default:
			c.send(why)
		}
	}
}
