package rpc

import (
	"encoding/binary"
	"errors"
	"net"
	"time"
)

const (
	// A brief call that takes longer than slowCall has probably waited for a disk. The next handOffs
	// calls then run side by side.
	slowCall = 200 * time.Microsecond
	handOffs = 32
	// A client that has sent loneCalls changes one at a time will probably wait for the next one too.
	loneCalls = 8

	// Replies wait for those of the calls that came with them, up to these amounts. More would leave the
	// client idle meanwhile.
	maxBatch      = 16
	maxBatchBytes = 64 << 10
)

// read takes calls until the connection ends, or until the lookout gives that task to another goroutine.
func (c *connection) read() {
	s := c.server
	defer c.flush()
	for c.flush(); s.draining.Err() == nil; {
		call, err := c.receive()
		if errors.Is(err, errRecordTooLong) {
			s.warn(c.peer, "closed a connection: it sent a record that is too long, or is not speaking RPC", "limit", MaxRecord)
		}
		if err != nil {
			return
		}
		c.running.Add(1)
		switch {
		case !s.open(call):
			call.finish()
		case !c.keeps(call):
			s.submit(call)
		case !c.answerHere(call):
			return
		}
	}
}

// keeps reports whether the reader should answer a call itself.
func (c *connection) keeps(call *Call) bool {
	if c.inFlight.Load() > 1 || c.in.Buffered() > 0 {
		c.alone = 0
		return call.route.procedure.Brief && c.handOffs.Load() == 0
	}
	if call.route.procedure.Brief {
		return true
	}
	c.alone = min(c.alone+1, loneCalls)
	return c.alone == loneCalls
}

// answerHere reports whether the goroutine is still the reader.
func (c *connection) answerHere(call *Call) bool {
	s := c.server
	s.lookout.watch(call, c)
	answered := s.answer(call)
	stillReader := s.lookout.dismiss(call)
	if !answered {
		call.finish()
	} else if calls, bytes := c.post(call); calls >= maxBatch || bytes >= maxBatchBytes {
		c.flush()
	}
	return stillReader
}

func (c *connection) noteDuration(took time.Duration) {
	if took > slowCall {
		c.handOffs.Store(handOffs)
	} else if c.handOffs.Load() > 0 {
		c.handOffs.Add(-1)
	}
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
// leaves no reply queued while it waits for anything.
func (c *connection) receive() (*Call, error) {
	if !c.hasRecord() {
		c.flush()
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
