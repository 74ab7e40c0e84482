package rpc

import (
	"net"
	"net/netip"
	"sync"

	"github.com/imgnfs/imgnfs/internal/sockowner"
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

	host *host

	findOwner sync.Once
	owner     int
	ownerErr  error
}

// PeerOf describes the far end of a TCP connection.
func PeerOf(conn *net.TCPConn) *Peer {
	return &Peer{Transport: TCP, Addr: endpoint(conn.RemoteAddr()), Local: endpoint(conn.LocalAddr())}
}

// Owner returns the user who has a loopback peer's socket open.
func (p *Peer) Owner() (uid int, err error) {
	p.findOwner.Do(func() { p.owner, p.ownerErr = sockowner.Find(string(p.Transport), p.Addr, p.Local) })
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
	control []byte
}

var callPool = sync.Pool{New: func() any { return new(Call) }}

// newCall takes over the request's buffer.
func newCall(peer *Peer, request *buffer, size int) *Call {
	c := callPool.Get().(*Call)
	c.Peer, c.request, c.response = peer, request, getBuffer(0)
	c.Args, c.Reply = xdr.NewDecoder(request.data[:size]), xdr.NewEncoder(c.response.data[:markSize])
	return c
}

func (c *Call) release() {
	c.request.release()
	c.response.release()
	*c = Call{Credential: Credential{Groups: c.Credential.Groups}}
	callPool.Put(c)
}

// MaxPayload is the most data or directory entries that one reply can carry to this peer.
func (c *Call) MaxPayload() int {
	if c.Peer.Transport == UDP {
		return MaxDatagramPayload
	}
	return MaxPayload
}

// Reserve moves the reply into pooled storage with room for size more bytes.
func (c *Call) Reserve(size int) {
	c.response = c.response.grow(c.Reply.Bytes(), c.Reply.Len()+size)
	c.Reply = xdr.NewEncoder(c.response.data[:c.Reply.Len()])
}
