package portmap

import (
	"net"
	"net/netip"
	"slices"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
)

// maxCallItResult keeps the reply, with its header of 24 bytes, within the shortest request's 56.
const maxCallItResult = 56 - 24

// callIt answers a ping of one of the server's own programs, which is how clients look for servers by
// broadcast. It forwards nothing: that would hide a call's sender and amplify floods. A CALLIT that
// fails gets no reply (RFC 1833, section 3.2).
func (p *portmapper) callIt(c *rpc.Call) (rpc.Outcome, error) {
	want := rpcbind.Mapping{Program: rpc.Program(c.Args.Uint32()), Version: rpc.Version(c.Args.Uint32()), Transport: rpc.UDP, Addr: c.Peer.Local}
	procedure, _ := c.Args.Uint32(), c.Args.Opaque(rpc.MaxDatagramPayload)
	m, found := p.find(want)
	isPing := c.Args.Err() == nil && procedure == 0
	if !isPing || !found || m.Version != want.Version || !slices.Contains(p.own, m) {
		return rpc.Ignored, nil
	}
	start := c.Reply.Len()
	if c.Version == 2 {
		c.Reply.Uint32(uint32(m.Addr.Port()))
	} else {
		c.Reply.String(rpcbind.Universal(seenFrom(c.Peer.Addr, m.Addr)))
	}
	c.Reply.Opaque(nil)
	if c.Reply.Len()-start > maxCallItResult {
		return rpc.Ignored, nil
	}
	c.AnswerIfBroadcast()
	return rpc.OK, nil
}

// seenFrom replaces a wildcard with this host's address on the route to a client. The address that the
// call reached may be a broadcast's. Connecting a UDP socket sends nothing.
func seenFrom(client, bound netip.AddrPort) netip.AddrPort {
	if !bound.Addr().IsUnspecified() {
		return bound
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(client))
	if err != nil {
		return bound
	}
	defer conn.Close()
	return netip.AddrPortFrom(conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), bound.Port())
}
