package rpc

import (
	"bufio"
	"context"
	"errors"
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
			if c.lastActive.Store(now()); s.seat(c, s.admits(c.peer)) {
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

	writing  sync.Mutex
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
	defer s.unseat(c)
	if s.config.Divert != nil {
		if c.diverted.Store(true); s.config.Divert(s.draining, c.socket, c.peer) {
			return
		}
		c.diverted.Store(false)
	}
	defer context.AfterFunc(s.draining, func() { _ = c.socket.SetReadDeadline(time.Now()) })()

	in := bufio.NewReaderSize(c.socket, readBufferSize)
	for s.draining.Err() == nil {
		call, err := c.receive(in)
		if errors.Is(err, errRecordTooLong) {
			s.warn(c.peer, "closed a connection: it sent a record that is too long, or is not speaking RPC", "limit", MaxRecord)
		}
		if err != nil {
			break
		}
		c.running.Add(1)
		s.submit(call)
	}
	c.running.Wait()
	if s.draining.Err() != nil {
		linger(c.socket)
	}
}

// receive waits for room in the budgets before it reads, so TCP makes a greedy client wait too.
func (c *connection) receive(in *bufio.Reader) (*Call, error) {
	if _, err := in.Peek(1); err != nil {
		return nil, err
	}
	s := c.server
	if c.host == s.strangers && s.admits(c.peer) && !s.seat(c, true) {
		return nil, net.ErrClosed
	}
	funds := account{c.budget, c.host.budget, s.budget}
	c.inFlight.Add(1)
	if err := funds.take(c.open, callsInFlight, 1); err != nil {
		return nil, err
	}
	call := newCall(c.peer, c.host, funds, c)
	c.receivingSince.Store(now())
	defer c.receivingSince.Store(0)
	request, size, err := readRecord(in, func(size int) error {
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

func (c *connection) send(call *Call) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.sendingSince.Store(now())
	defer c.sendingSince.Store(0)
	if _, err := c.socket.Write(sealRecord(call.Reply.Bytes())); err != nil {
		// Part of a record may be out, so nothing more can follow it.
		_ = c.socket.Close()
		c.end()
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
