// Package replycache makes a request that is sent twice run once (RFC 1813, section 4.5).
//
// A retransmission has the same address, xid, user and arguments. Its port and its connection may
// differ. The same xid with other arguments is a new call. Replies are kept in memory. Across a
// restart, the receipts that volumes commit with their changes stand in for them.
package replycache

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/metrics"
)

// lifetime is several of a TCP client's time-outs. After it, the same request more likely comes from
// a client that has rebooted and counts from the start again.
const lifetime = disk.ReceiptLifetime

// copyPatience is how long a copy waits for a call in progress before it may be dropped.
const copyPatience = 5 * time.Second

type entry struct {
	key adapter.RequestID
	// done is made by the first copy that has to wait, and closed once the fields below are set.
	done   chan struct{}
	copies atomic.Int64

	finished time.Time
	reply    []byte
	outcome  rpc.Outcome
	err      error
}

// Cache keeps the latest replies, and the calls in progress.
type Cache struct {
	capacity int

	mu      sync.Mutex // guards all below
	entries map[adapter.RequestID]*entry
	// finished is a ring. Once it is full, oldest is the next to go.
	finished []*entry
	oldest   int
	stats    metrics.ReplyCache
	// receipts are by export path.
	receipts map[string]*earlierReceipts
}

// New makes a cache of so many replies. With none, it runs every call.
func New(capacity int) *Cache {
	return &Cache{capacity: max(capacity, 0), entries: map[adapter.RequestID]*entry{}, receipts: map[string]*earlierReceipts{}}
}

// Capacity is the number of replies that are kept.
func (c *Cache) Capacity() int { return c.capacity }

// Stats returns the counters.
func (c *Cache) Stats() metrics.ReplyCache {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Entries = len(c.entries)
	return stats
}

// Once runs a call, or gives it the reply of its first copy, which it waits for if need be. A call
// that was turned away as busy has not run, and is not remembered.
func (c *Cache) Once(call *rpc.Call, serve func() (rpc.Outcome, error)) (rpc.Outcome, error) {
	if c.capacity == 0 {
		return serve()
	}
	return c.OnceAs(Identify(call), call, serve)
}

// OnceAs is Once for a call that has been identified. The cache must have room for a reply.
func (c *Cache) OnceAs(request adapter.RequestID, call *rpc.Call, serve func() (rpc.Outcome, error)) (rpc.Outcome, error) {
	e, running, first := c.claim(request)
	if !first {
		if running != nil && !e.await(running, call.Peer.Transport) {
			return rpc.Ignored, nil
		}
		call.Reply.Fixed(e.reply)
		return e.outcome, e.err
	}
	// If serve panics, this is what its copies are told.
	e.err = rpc.ErrSystem
	defer c.finish(e)
	start := call.Reply.Len()
	e.outcome, e.err = serve()
	e.reply = bytes.Clone(call.Reply.Bytes()[start:])
	return e.outcome, e.err
}

// await keeps the copies of a hung call from piling up. Only the latest on TCP waits to the end,
// since that client is slow to send another.
func (e *entry) await(done <-chan struct{}, transport rpc.Transport) bool {
	mine := e.copies.Add(1)
	for {
		select {
		case <-done:
			return true
		case <-time.After(copyPatience):
			if transport == rpc.UDP || e.copies.Load() != mine {
				return false
			}
		}
	}
}

func (c *Cache) claim(k adapter.RequestID) (e *entry, running <-chan struct{}, first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch e = c.entries[k]; {
	case e == nil:
	case e.finished.IsZero():
		c.stats.Joins++
		if e.done == nil {
			e.done = make(chan struct{})
		}
		return e, e.done, false
	case time.Since(e.finished) < lifetime:
		c.stats.Hits++
		return e, nil, false
	}
	e = &entry{key: k}
	c.entries[k] = e
	return e, nil, true
}

func (c *Cache) finish(e *entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.finished = time.Now()
	if e.done != nil {
		close(e.done)
	}
	if e.outcome == rpc.Busy || e.outcome == rpc.Ignored {
		delete(c.entries, e.key)
		return
	}
	if len(c.finished) < c.capacity {
		c.finished = append(c.finished, e)
		return
	}
	if old := c.finished[c.oldest]; c.entries[old.key] == old {
		delete(c.entries, old.key)
		c.stats.Evictions++
		c.stats.EvictedAge = e.finished.Sub(old.finished)
	}
	c.finished[c.oldest], c.oldest = e, (c.oldest+1)%c.capacity
}
