package rpc

import (
	"encoding/binary"
	"errors"
	"net"
	"time"
)

const (
	// A brief call that takes longer than slowCall has probably waited for a disk. The next handOffs
	// calls of its kind then run side by side.
	slowCall = 200 * time.Microsecond
	handOffs = 32

	// Replies wait for those of the calls that came with them, up to these amounts. More would leave the
	// client idle meanwhile.
	maxBatch      = 8
	maxBatchBytes = 16 << 10
)

var (
	errNothingYet = errors.New("nothing has arrived")
	errRelieved   = errors.New("another goroutine reads the connection now")
)

// read takes calls until the connection ends, or until the lookout gives that task to another goroutine.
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
	if !errors.Is(err, errRelieved) {
		c.handOffPaused()
	}
	c.flush()
}

// relieve takes over from a reader that is stuck in a call.
func (c *connection) relieve() {
	c.handOffs.Store(handOffs)
	c.changeHandOffs = handOffs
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
	case !c.keeps(call):
		s.submit(call)
	case call.route.procedure.Brief:
		s.lookout.watch(call, c)
		return c.conclude(call, s.run(call))
	default:
		return c.resume(s.runnerFor(call))
	}
	return nil
}

// keeps reports whether the reader should answer a call itself. It leaves changes to others while
// queries come alongside them, which would have to wait for the flush.
func (c *connection) keeps(call *Call) bool {
	alone := c.inFlight.Load() == 1 && c.in.Buffered() == 0 && !c.overlapped
	c.overlapped = false
	switch {
	case !call.route.procedure.Brief:
		keep := c.changeHandOffs == 0
		c.changeHandOffs = max(c.changeHandOffs-1, 0)
		return keep
	case alone:
		return true
	}
	c.changeHandOffs = handOffs
	c.handOffPaused()
	return c.handOffs.Load() == 0
}

// conclude queues the reply to a call that the lookout is watching.
func (c *connection) conclude(call *Call, result progress) error {
	stillReader := c.server.lookout.dismiss(call)
	if result == ignored {
		call.finish()
	} else if calls, bytes := c.post(call); calls >= maxBatch || bytes >= maxBatchBytes {
		if stillReader && len(c.paused) > 0 {
			// The write may wait for the client, and a paused call must not.
			return nil
		}
		c.flush()
	}
	if !stillReader {
		return errRelieved
	}
	return nil
}

func (c *connection) noteSpeed(quick bool) {
	if !quick {
		c.handOffs.Store(handOffs)
	} else if c.handOffs.Load() > 0 {
		c.handOffs.Add(-1)
	}
}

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
// settles before it waits for anything.
func (c *connection) receive() (*Call, error) {
	if len(c.paused) > 0 && !c.hasRecord() {
		// A large call is no reason to flush alone.
		if c.poll(); c.in.Buffered() > 0 && !c.hasRecord() {
			c.handOffPaused()
		}
	}
	if !c.hasRecord() || len(c.paused) > 0 && c.inFlight.Load() >= maxPaused {
		if err := c.settle(); err != nil {
			return nil, err
		}
		c.stream.maySpin = c.inFlight.Load() == 0
		if _, err := c.in.Peek(1); err != nil {
			return nil, err
		}
	}
	s := c.server
	if c.host == s.strangers && s.admits(c.peer) && !s.seat(c, true) {
		return nil, net.ErrClosed
	}
	funds := account{c.budget, c.host.budget, s.budget}
	c.inFlight.Add(1)
	if !funds.tryTake(callsInFlight, 1) {
		c.handOffPaused()
		c.flush()
		if err := funds.take(c.open, callsInFlight, 1); err != nil {
			return nil, err
		}
	}
	call := newCall(c.peer, c.host, funds, c)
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
