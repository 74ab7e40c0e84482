package rpc

import "slices"

// maxPaused is how many calls may be in flight before the first that has paused goes on.
const maxPaused = 64

// Pause says that the call has made its change, and will now wait for the disk. The calls that came
// with it make theirs first, so that one flush serves them all. It must hold no lock that they need.
func (c *Call) Pause() {
	if r := c.coroutine; r != nil {
		c.coroutine = nil
		r.yield(paused)
	}
}

// resume runs a call until it pauses or ends.
func (c *connection) resume(r *coroutine) error {
	s, call := c.server, r.call
	s.watchdog.watch(call, c)
	result, _ := r.resume()
	if result != paused {
		s.recycle(r)
		return c.queueReply(call, result)
	}
	if !s.watchdog.unwatch(call) {
		c.finishPaused(r)
		return errReaderReplaced
	}
	c.paused = append(c.paused, r)
	return nil
}

// finishBatch leaves no call paused and no reply queued.
func (c *connection) finishBatch() error {
	if len(c.paused) > 0 {
		for len(c.paused) > 0 {
			r := c.paused[0]
			c.paused = slices.Delete(c.paused, 0, 1)
			if err := c.resume(r); err != nil {
				return err
			}
		}
		c.poll()
		c.policy.flushEnded(c.in.Buffered() > 0)
	}
	c.flush()
	return nil
}

// handOffPaused lets the paused calls go on without the reader.
func (c *connection) handOffPaused() {
	for _, r := range c.paused {
		go c.finishPaused(r)
	}
	c.paused = nil
}

func (c *connection) finishPaused(r *coroutine) {
	call := r.call
	result, _ := r.resume()
	c.server.recycle(r)
	call.end(result)
}
