package rpc

import (
	"net"
	"sync"
)

// outbox holds a connection's finished calls, so that those that are ready together leave in one write.
// A call keeps its share of the budgets until it is out, which bounds the queue.
type outbox struct {
	mu       sync.Mutex // guards all below
	calls    []*Call
	bytes    int
	flushing bool

	// These belong to whoever is flushing.
	spare          []*Call
	pieces, unsent net.Buffers
}

// post queues a reply, and returns how many calls and bytes are waiting.
func (c *connection) post(call *Call) (calls, bytes int) {
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	o.calls, o.bytes = append(o.calls, call), o.bytes+call.Reply.Len()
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
		o.pieces = append(o.pieces, sealRecord(call.Reply.Bytes()))
	}
	c.sendingSince.Store(now())
	defer c.sendingSince.Store(0)
	o.unsent = o.pieces
	if _, err := o.unsent.WriteTo(c.socket); err != nil {
		// Part of a record may be out, so nothing more can follow it.
		_ = c.socket.Close()
		c.end()
	}
}

func (c *connection) deliver(call *Call) {
	c.post(call)
	c.flush()
}
