package rpc

import (
	"slices"
	"sync"
)

// replyQueue holds a connection's finished calls, so that those that are ready together leave in one write.
// A call keeps its share of the budgets until it is out, which bounds the queue.
type replyQueue struct {
	mu       sync.Mutex // guards all below
	calls    []*Call
	bytes    int
	flushing bool

	// These belong to whoever is flushing.
	spare  []*Call
	pieces [][]byte
}

// claim takes the socket for one call, until its reply is out.
func (o *replyQueue) claim() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.flushing || len(o.calls) > 0 && o.calls[0].holdsSocket() {
		return false
	}
	o.flushing = true
	return true
}

// enqueue queues a reply, and returns how many calls and bytes are waiting.
func (c *connection) enqueue(call *Call) (calls, bytes int) {
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.bytes += call.Reply.Len(); call.holdsSocket() {
		o.calls, o.flushing = slices.Insert(o.calls, 0, call), false
	} else {
		o.calls = append(o.calls, call)
	}
	return len(o.calls), o.bytes
}

// flush sends what is queued, or leaves that to a flush that is under way.
func (c *connection) flush() {
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	for !o.flushing && len(o.calls) > 0 {
		batch := o.calls
		o.calls, o.bytes, o.flushing = o.spare[:0], 0, true
		o.mu.Unlock()
		c.write(batch)
		for _, call := range batch {
			call.finish()
		}
		o.mu.Lock()
		o.spare, o.flushing = batch, false
	}
}

func (c *connection) write(batch []*Call) {
	o := &c.out
	o.pieces = o.pieces[:0]
	for _, call := range batch {
		if call.sent > 0 && call.announced != call.Reply.Len() {
			c.abandon()
			return
		}
		if rest := sealRecord(call.Reply.Bytes())[call.sent:]; len(rest) > 0 {
			o.pieces = append(o.pieces, rest)
		}
	}
	c.sendingSince.Store(now())
	defer c.sendingSince.Store(0)
	if c.stream.write(o.pieces) != nil {
		c.abandon()
	}
}

// abandon is for when part of a record may be out, so that nothing more can follow it.
func (c *connection) abandon() {
	_ = c.socket.Close()
	c.end()
}

func (c *connection) deliver(call *Call) {
	c.enqueue(call)
	c.flush()
}
