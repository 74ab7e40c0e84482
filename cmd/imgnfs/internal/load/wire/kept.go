package wire

import "github.com/imgnfs/imgnfs/internal/rpc"

// Kept is a call's body, which outlasts [Call.Release] and [Call.Forget].
type Kept struct {
	call    *Call
	request rpc.Request
}

// Keep is for a call that has been neither released nor forgotten.
func (c *Call) Keep() Kept { return Kept{c, c.request} }

// ResendAfterRestart sends the call again, as a client would that had missed the reply, and listens for further
// replies until it is forgotten. It reports false, and sends nothing, if another call has taken the xid since.
func (k Kept) ResendAfterRestart() bool {
	c := k.call
	if c.xidTaken {
		return false
	}
	c.mu.Lock()
	c.request, c.replies = k.request, make(chan rpc.Reply, queuedReplies)
	c.mu.Unlock()
	c.link.expect(c)
	c.duplicate(ResentAfterRestart)
	return true
}
