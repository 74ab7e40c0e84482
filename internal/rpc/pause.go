package rpc

import "slices"

// maxPaused is how many calls may be in flight before the first that has paused goes on.
const maxPaused = 64

// Pause says that the call has made its change, and will now wait for the disk. The calls that came
// with it make theirs first, so that one flush serves them all. It must hold no lock that they need.
func (c *Call) Pause() {
	if r := c.runner; r != nil {
		c.runner = nil
		r.yield(paused)
	}
}

// resume runs a call until it pauses or ends.
func (c *connection) resume(r *runner) error {
	s, call := c.server, r.call
	s.lookout.watch(call, c)
	result, _ := r.resume()
	if result != paused {
		s.retire(r)
		return c.conclude(call, result)
	}
	if !s.lookout.dismiss(call) {
		c.finishPaused(r)
		return errRelieved
	}
	c.paused = append(c.paused, r)
	return nil
}

// settle leaves no call paused and no reply queued.
func (c *connection) settle() error {
	if len(c.paused) > 0 {
		for len(c.paused) > 0 {
			r := c.paused[0]
			c.paused = slices.Delete(c.paused, 0, 1)
			if err := c.resume(r); err != nil {
				return err
			}
		}
		c.poll()
		c.overlapped = c.in.Buffered() > 0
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

func (c *connection) finishPaused(r *runner) {
	call := r.call
	result, _ := r.resume()
	c.server.retire(r)
	call.end(result)
}
