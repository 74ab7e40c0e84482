package rpc

// SendZeroCopy starts a reply that is complete but for its last bytes, which are given apart so that only the
// system copies them. It never waits, and returns how many of them have left, which may be none. The
// procedure must put the rest in their place in the reply. If it changes the reply instead, as after an
// error, the connection is closed, and the client asks again.
func (c *Call) SendZeroCopy(tail [][]byte) int {
	c.fromMemory = true
	via, isStream := c.socket.(*connection)
	if !isStream || !via.out.claim() {
		return 0
	}
	reply := sealRecord(c.Reply.Bytes())
	headSize := len(reply)
	for _, piece := range tail {
		headSize -= len(piece)
	}
	c.announced = len(reply)
	c.sent = via.stream.writeNow(append([][]byte{reply[:headSize]}, tail...))
	return max(c.sent-headSize, 0)
}

// holdsSocket reports whether the call's reply must be the next to leave.
func (c *Call) holdsSocket() bool { return c.announced > 0 }
