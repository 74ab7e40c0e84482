package rpc

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// socketBufferSize holds a burst of full datagrams. The system may grant less.
const socketBufferSize = 4 << 20

// ServeUDP takes over a socket of one address family and returns at once.
func (s *Server) ServeUDP(socket *net.UDPConn) {
	_ = socket.SetReadBuffer(socketBufferSize)
	_ = socket.SetWriteBuffer(socketBufferSize)
	bound := endpoint(socket.LocalAddr())
	control := askForDestinations(socket, bound.Addr())

	s.running.Go(func() {
		defer socket.Close()
		context.AfterFunc(s.draining, func() { _ = socket.SetReadDeadline(time.Now()) })
		via := &datagramSocket{socket: socket}
		defer via.running.Wait()

		datagram := make([]byte, maxDatagram)
		for s.draining.Err() == nil {
			size, controlSize, _, from, err := socket.ReadMsgUDPAddrPort(datagram, control)
			if err != nil {
				s.pause()
				continue
			}
			c := s.admitDatagram(&Peer{Transport: UDP, Addr: unmap(from), Local: bound}, via, size)
			if c == nil {
				continue
			}
			request := getBuffer(size)
			copy(request.data, datagram[:size])
			c.adopt(request, size)
			if controlSize > 0 {
				c.replyFromDestination(control[:controlSize])
			}
			via.running.Add(1)
			if s.open(c) {
				s.submit(c)
			} else {
				c.finish()
			}
		}
	})
}

// admitDatagram returns nil past a limit. Waiting would hold up every other client of the socket.
func (s *Server) admitDatagram(peer *Peer, via socket, size int) *Call {
	admitted := s.admits(peer)
	s.mu.Lock()
	from := s.hostFor(peer, admitted)
	s.mu.Unlock()
	if budgets := (budgetChain{from.datagrams, from.budget, s.budget}); budgets.tryTake(callsInFlight, 1) {
		c := newCall(peer, from, budgets, via)
		if size > smallMessage && budgets.tryTake(bufferMemory, bufferSize(size)) {
			c.charged = bufferSize(size)
		}
		if size <= smallMessage || c.charged > 0 {
			from.datagramsInFlight.Add(1)
			return c
		}
		c.release()
	}
	s.warn(peer, "dropped a call: the client or the server has as many in flight as it may")
	return nil
}

type datagramSocket struct {
	socket  *net.UDPConn
	running sync.WaitGroup
}

// deliver ignores failure: UDP may lose a reply anyway, and the client then asks again.
func (d *datagramSocket) deliver(c *Call) {
	reply := c.Reply.Bytes()[markSize:]
	if _, _, err := d.socket.WriteMsgUDPAddrPort(reply, c.control, c.Peer.Addr); err != nil && c.answersBroadcast {
		_, _ = d.socket.WriteToUDPAddrPort(reply, c.Peer.Addr)
	}
	c.finish()
}

// AnswerIfBroadcast lets the reply leave from another address if it cannot leave from the one that the
// call reached. Without it, a broadcast gets no reply.
func (c *Call) AnswerIfBroadcast() { c.answersBroadcast = true }

func (*datagramSocket) queryEnded(bool) {}

func (d *datagramSocket) finished(from *host) {
	from.datagramsInFlight.Add(-1)
	d.running.Done()
}

// askForDestinations makes a wildcard socket report where each datagram went, and returns storage
// for the report. Clients discard a reply from any other address.
func askForDestinations(socket *net.UDPConn, bound netip.Addr) []byte {
	switch {
	case !bound.IsUnspecified():
	case bound.Is4() && ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true) == nil:
		return ipv4.NewControlMessage(ipv4.FlagDst)
	case bound.Is6() && ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true) == nil:
		return ipv6.NewControlMessage(ipv6.FlagDst)
	}
	return nil
}

func (c *Call) replyFromDestination(control []byte) {
	var destination net.IP
	if c.Peer.Local.Addr().Is4() {
		var got ipv4.ControlMessage
		if got.Parse(control) == nil {
			destination, c.control = got.Dst, (&ipv4.ControlMessage{Src: got.Dst}).Marshal()
		}
	} else {
		var got ipv6.ControlMessage
		if got.Parse(control) == nil {
			destination, c.control = got.Dst, (&ipv6.ControlMessage{Src: got.Dst}).Marshal()
		}
	}
	if address, ok := netip.AddrFromSlice(destination); ok {
		c.Peer.Local = netip.AddrPortFrom(address.Unmap(), c.Peer.Local.Port())
	}
}
