package wire

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// errReconnecting ends a connection on purpose.
var errReconnecting = errors.New("reconnecting")

// Link is one client's way to a server. It connects when it must, and is safe for concurrent use.
type Link struct {
	network     *Network
	transport   rpc.Transport
	server      netip.AddrPort
	dialTimeout time.Duration

	dialing sync.Mutex // guards current and port
	current *connection
	port    int
	// redialed is for [Link.TakeRedialed].
	redialed atomic.Bool

	mu    sync.Mutex // guards calls
	calls map[rpc.XID]*Call
}

// connection is a socket. The cause of its context says why it ended.
type connection struct {
	*rpc.Conn
	open    context.Context
	end     context.CancelCauseFunc
	writing sync.Mutex
	closing sync.Once
}

// Dial makes a link, and connects it within the timeout.
func (n *Network) Dial(transport rpc.Transport, server netip.AddrPort, timeout time.Duration) (*Link, error) {
	l := &Link{network: n, transport: transport, server: server, dialTimeout: timeout, calls: make(map[rpc.XID]*Call)}
	if _, err := l.connect(); err != nil {
		return nil, err
	}
	return l, nil
}

// Close ends a link that has no call in progress.
func (l *Link) Close() {
	l.dialing.Lock()
	defer l.dialing.Unlock()
	l.current.close(errReconnecting)
}

// TakeRedialed reports whether the link has made a new connection since it was last asked.
func (l *Link) TakeRedialed() bool { return l.redialed.Swap(false) }

// close returns when the port is free, also if another goroutine is closing the socket.
func (c *connection) close(cause error) {
	c.end(cause)
	c.closing.Do(func() { _ = c.Close() })
}

func (c *connection) endedOnPurpose() bool { return errors.Is(context.Cause(c.open), errReconnecting) }

func (l *Link) connect() (*connection, error) {
	l.dialing.Lock()
	defer l.dialing.Unlock()
	old := l.current
	if old != nil && old.open.Err() == nil {
		return old, nil
	}
	if old != nil {
		old.close(nil)
	}
	conn, err := l.dial(old != nil && (!l.network.settings.NewPort || !old.endedOnPurpose()))
	if err != nil {
		return nil, err
	}
	l.redialed.Store(old != nil)
	l.current = &connection{Conn: rpc.NewConn(conn)}
	l.current.open, l.current.end = context.WithCancelCause(context.Background())
	go l.receive(l.current)
	return l.current, nil
}

// lose ends a connection that has failed.
func (l *Link) lose(c *connection, cause error) {
	if c.open.Err() == nil {
		l.network.lost.Add(1)
		l.network.NoteRestart()
	}
	c.close(cause)
}

// send returns the connection that took the request, whose end means that no reply will come.
func (l *Link) send(request rpc.Request) *connection {
	c, err := l.connect()
	if err != nil {
		l.network.NoteRestart()
		c = new(connection)
		c.open, c.end = context.WithCancelCause(context.Background())
		c.end(err)
		return c
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.SetWriteDeadline(time.Now().Add(time.Duration(l.network.patience.Load())))
	if err := c.Send(request); err != nil {
		l.lose(c, err)
	}
	return c
}

func (l *Link) receive(c *connection) {
	for {
		reply, err := c.Receive()
		if err != nil {
			l.lose(c, err)
			return
		}
		l.deliver(reply)
	}
}

func (l *Link) deliver(r rpc.Reply) {
	l.mu.Lock()
	call := l.calls[r.XID]
	l.mu.Unlock()
	if call != nil {
		call.receive(r)
	}
}

func (l *Link) expect(call *Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls[call.XID] = call
}

func (l *Link) forget(call *Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.calls[call.XID] == call {
		delete(l.calls, call.XID)
	}
}
