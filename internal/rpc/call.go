package rpc

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// Transport is "tcp" or "udp".
type Transport string

// The transports.
const (
	TCP Transport = "tcp"
	UDP Transport = "udp"
)

// Peer is the source of a connection or of one datagram. IPv4 addresses are never mapped into IPv6.
type Peer struct {
	Transport Transport
	Addr      netip.AddrPort
	// Local is the address that the peer reached.
	Local netip.AddrPort

	findOwner sync.Once
	owner     int
	ownerErr  error
}

// PeerOf describes the far end of a TCP connection.
func PeerOf(conn *net.TCPConn) *Peer {
	return &Peer{Transport: TCP, Addr: endpoint(conn.RemoteAddr()), Local: endpoint(conn.LocalAddr())}
}

// Owner returns the user who has a loopback peer's socket open. It asks find only once.
func (p *Peer) Owner(find func(network string, from, to netip.AddrPort) (uid int, err error)) (int, error) {
	p.findOwner.Do(func() { p.owner, p.ownerErr = find(string(p.Transport), p.Addr, p.Local) })
	return p.owner, p.ownerErr
}

func endpoint(addr net.Addr) netip.AddrPort {
	if a, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(a.AddrPort())
	}
	return netip.AddrPort{}
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Call is one request and its reply. It is pooled: nothing in it may be kept past the procedure.
type Call struct {
	Peer       *Peer
	XID        XID
	Program    Program
	Version    Version
	Procedure  uint32
	Credential Credential

	// Args is at the procedure's arguments, and Reply at its results.
	Args  xdr.Decoder
	Reply xdr.Encoder

	request, response *buffer
	// control is the ancillary data that sends a UDP reply from the right address.
	control          []byte
	answersBroadcast bool

	route      route
	rpcVersion uint32

	// After SendZeroCopy, announced is the reply's length, of which sent bytes have left.
	announced, sent int
	fromMemory      bool
	// coroutine is set while the call may still pause.
	coroutine *coroutine
	socket    socket
	host      *host
	budgets   budgetChain
	// charged is the memory that the call has drawn, and largeRequest is set if the request drew it.
	charged      int64
	largeRequest bool
}

// socket is where a call came from.
type socket interface {
	// deliver sends a reply, and sees to [Call.finish].
	deliver(*Call)
	// queryEnded is told of each brief call whether it was answered from memory.
	queryEnded(quick bool)
	finished(*host)
}

var callPool = sync.Pool{New: func() any { return new(Call) }}

// newCall takes over one of the calls that the budgets allow.
func newCall(peer *Peer, from *host, budgets budgetChain, via socket) *Call {
	c := callPool.Get().(*Call)
	c.Peer, c.host, c.budgets, c.socket = peer, from, budgets, via
	return c
}

// adopt takes over the request's buffer.
func (c *Call) adopt(request *buffer, size int) {
	c.request, c.response, c.largeRequest = request, getBuffer(0), c.charged > 0
	c.Args, c.Reply = xdr.NewDecoder(request.data[:size]), xdr.NewEncoder(c.response.data[:markSize])
}

// charge waits until there is memory for a large message. It does nothing a second time.
func (c *Call) charge(ctx context.Context, size int) error {
	if size <= smallMessage || c.charged > 0 {
		return nil
	}
	err := c.budgets.take(ctx, bufferMemory, bufferSize(size))
	if err == nil {
		c.charged = bufferSize(size)
	}
	return err
}

// end sends the reply, if there is one.
func (c *Call) end(result progress) {
	if result == answered {
		c.socket.deliver(c)
	} else {
		c.finish()
	}
}

// finish ends a call that was taken from a socket.
func (c *Call) finish() {
	socket, from := c.socket, c.host
	c.release()
	socket.finished(from)
}

func (c *Call) release() {
	if c.request != nil {
		c.request.release()
		c.response.release()
	}
	if c.charged > 0 {
		giveBack(c.budgets[:], bufferMemory, c.charged)
	}
	giveBack(c.budgets[:], callsInFlight, 1)
	*c = Call{Credential: Credential{Groups: c.Credential.Groups}}
	callPool.Put(c)
}

// Memory is the size of the call's large buffer, or zero if it has none.
func (c *Call) Memory() int64 { return c.charged }

// MaxPayload is the most data or directory entries that the reply can carry. A call is large in one
// direction only, as every real one is.
func (c *Call) MaxPayload() int {
	switch {
	case c.largeRequest:
		return smallMessage - headroom
	case c.Peer.Transport == UDP:
		return MaxDatagramPayload
	}
	return MaxPayload
}

// Reserve moves the reply into pooled storage with room for size more bytes. It may wait for other
// replies to be sent, so it is called once, and with nothing held that other clients need.
func (c *Call) Reserve(size int) {
	size += c.Reply.Len()
	_ = c.charge(context.Background(), size) // Only the context could fail it.
	c.response = c.response.grow(c.Reply.Bytes(), size)
	c.Reply = xdr.NewEncoder(c.response.data[:c.Reply.Len()])
}
