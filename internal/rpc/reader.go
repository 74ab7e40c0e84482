package rpc

import (
	"encoding/binary"
	"errors"
	"net"
)

const (
	// Replies wait for those of the calls that came with them, up to these amounts. More would leave the
	// client idle meanwhile.
	maxBatch      = 8
	maxBatchBytes = 16 << 10
)

var (
	errNothingYet     = errors.New("nothing has arrived")
	errReaderReplaced = errors.New("another goroutine reads the connection now")
)

// read takes calls until the connection ends, or until the watchdog gives that task to another goroutine.
// It answers calls itself while that holds up no others.
func (c *connection) read() {
	s := c.server
	var err error
	for err == nil && s.draining.Err() == nil {
		var call *Call
		if call, err = c.receive(); err == nil {
			err = c.dispatch(call)
		}
	}
	if errors.Is(err, errRecordTooLong) {
		s.warn(c.peer, "closed a connection: it sent a record that is too long, or is not speaking RPC", "limit", MaxRecord)
	}
	if !errors.Is(err, errReaderReplaced) {
		c.handOffPaused()
	}
	c.flush()
}

// replaceReader takes over from a reader that is stuck in a call.
func (c *connection) replaceReader() {
	c.policy.readerStalled()
	c.handOffPaused()
	c.flush()
	c.read()
}

func (c *connection) dispatch(call *Call) error {
	s := c.server
	c.running.Add(1)
	switch {
	case !s.open(call):
		call.finish()
	case !c.runsInline(call):
		s.submit(call)
	case call.route.procedure.Brief:
		s.watchdog.watch(call, c)
		return c.queueReply(call, s.run(call))
	default:
		return c.resume(s.coroutineFor(call))
	}
	return nil
}

// runsInline asks the policy whether the reader should answer a call itself.
func (c *connection) runsInline(call *Call) bool {
	if !call.route.procedure.Brief {
		return c.policy.placeChange().inline
	}
	place := c.policy.placeQuery(c.inFlight.Load() != 1 || c.in.Buffered() > 0)
	if place.handOffPaused {
		c.handOffPaused()
	}
	return place.inline
}

// queueReply queues the reply to a call that the watchdog is watching.
func (c *connection) queueReply(call *Call, result progress) error {
	stillReader := c.server.watchdog.unwatch(call)
	if result == ignored {
		call.finish()
	} else if calls, bytes := c.enqueue(call); calls >= maxBatch || bytes >= maxBatchBytes {
		if stillReader && len(c.paused) > 0 {
			// The write may wait for the client, and a paused call must not.
			return nil
		}
		c.flush()
	}
	if !stillReader {
		return errReaderReplaced
	}
	return nil
}

func (c *connection) queryEnded(quick bool) { c.policy.queryEnded(quick) }

// poll takes in what has arrived, without waiting. An error shows again in the next read.
func (c *connection) poll() {
	c.stream.polling = true
	_, _ = c.in.Peek(c.in.Buffered() + 1)
	c.stream.polling = false
}

// hasRecord reports whether a whole record can be read without waiting.
func (c *connection) hasRecord() bool {
	if c.in.Buffered() < markSize {
		return false
	}
	raw, _ := c.in.Peek(markSize)
	mark := binary.BigEndian.Uint32(raw)
	return mark&lastFragment != 0 && int(mark&^lastFragment) <= min(c.in.Buffered()-markSize, smallMessage)
}

// receive waits for room in the budgets before it reads, so TCP makes a greedy client wait too. It
// finishes its batch before it waits for anything.
func (c *connection) receive() (*Call, error) {
	if len(c.paused) > 0 && !c.hasRecord() {
		// A large call is no reason to flush alone.
		if c.poll(); c.in.Buffered() > 0 && !c.hasRecord() {
			c.handOffPaused()
		}
	}
	if !c.hasRecord() || len(c.paused) > 0 && c.inFlight.Load() >= maxPaused {
		if err := c.finishBatch(); err != nil {
			return nil, err
		}
		c.stream.maySpin = c.inFlight.Load() == 0
		if _, err := c.in.Peek(1); err != nil {
			return nil, err
		}
	}
	s := c.server
	if c.host == s.unlisted && s.admits(c.peer) && !s.register(c, true) {
		return nil, net.ErrClosed
	}
	budgets := budgetChain{c.budget, c.host.budget, s.budget}
	c.inFlight.Add(1)
	if !budgets.tryTake(callsInFlight, 1) {
		c.handOffPaused()
		c.flush()
		if err := budgets.take(c.open, callsInFlight, 1); err != nil {
			return nil, err
		}
	}
	call := newCall(c.peer, c.host, budgets, c)
	if !c.hasRecord() {
		c.receivingSince.Store(now())
		defer c.receivingSince.Store(0)
	}
	request, size, err := readRecord(c.in, func(size int) error {
		c.receivingSince.Store(0)
		err := call.charge(c.open, size)
		c.receivingSince.Store(now())
		return err
	})
	if err != nil {
		call.release()
		return nil, err
	}
	call.adopt(request, size)
	return call, nil
}
