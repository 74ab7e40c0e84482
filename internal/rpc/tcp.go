package rpc

import (
	"bufio"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	readBufferSize = 16 << 10
	// lingerTime is how long a stopping server waits for a client to close its side.
	lingerTime = 200 * time.Millisecond
	// retryPause keeps a socket that fails, as when file descriptors run out, from spinning.
	retryPause = 50 * time.Millisecond
)

// ServeTCP takes over a listener and returns at once.
func (s *Server) ServeTCP(listener *net.TCPListener) {
	s.running.Go(func() {
		defer listener.Close()
		context.AfterFunc(s.draining, func() { _ = listener.SetDeadline(time.Now()) })
		for s.draining.Err() == nil {
			socket, err := listener.AcceptTCP()
			if err != nil {
				s.pause()
				continue
			}
			c := &connection{server: s, socket: socket, peer: PeerOf(socket), budget: newBudget(s.config.Limits.Socket)}
			c.open, c.end = context.WithCancel(s.closing)
			context.AfterFunc(c.open, func() { _ = socket.Close() })
			if c.lastActive.Store(now()); s.register(c, s.admits(c.peer)) {
				s.running.Go(c.serve)
			} else {
				s.warn(c.peer, "refused a connection: all that the client or the server may have are busy")
				c.end()
			}
		}
	})
}

func (s *Server) pause() {
	select {
	case <-s.draining.Done():
	case <-time.After(retryPause):
	}
}

type connection struct {
	server *Server
	socket *net.TCPConn
	peer   *Peer
	budget *budget
	// host changes only in the connection's reader, and with the server's table locked.
	host *host
	// Ending open closes the socket.
	open context.Context
	end  context.CancelFunc

	stream *stream
	out    replyQueue
	// These three belong to the reader.
	in     *bufio.Reader
	paused []*coroutine
	policy dispatchPolicy
	// running counts readers and calls.
	running  sync.WaitGroup
	inFlight atomic.Int32
	diverted atomic.Bool
	// These are from now. The last two are zero between records.
	lastActive, receivingSince, sendingSince atomic.Int64
}

func (c *connection) serve() {
	s := c.server
	defer c.end()
	defer c.socket.Close()
	defer s.unregister(c)
	if s.config.Divert != nil {
		if c.diverted.Store(true); s.config.Divert(s.draining, c.socket, c.peer) {
			return
		}
		c.diverted.Store(false)
	}
	defer context.AfterFunc(s.draining, func() { _ = c.socket.SetReadDeadline(time.Now()) })()

	if c.stream = newStream(c.socket); c.peer.Addr.Addr().IsLoopback() {
		c.stream.stopPacing()
	}
	c.in = bufio.NewReaderSize(c.stream, readBufferSize)
	c.running.Add(1)
	c.read()
	c.running.Done()
	c.running.Wait()
	if s.draining.Err() != nil {
		linger(c.socket)
	}
}

func (c *connection) finished(*host) {
	c.lastActive.Store(now())
	c.inFlight.Add(-1)
	c.running.Done()
}

// linger lets the last replies arrive: closing with calls unread would reset the connection.
func linger(conn *net.TCPConn) {
	if conn.CloseWrite() == nil && conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}
