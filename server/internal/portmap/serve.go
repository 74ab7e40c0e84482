package portmap

import (
	"net/netip"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

type portmapper struct {
	table
	mayRegister func(*rpc.Peer) bool
}

// Services returns versions 2, 3 and 4 of a portmapper that knows the mappings.
func Services(own []Mapping, guests *Guests, mayRegister func(*rpc.Peer) bool) []rpc.Service {
	p := &portmapper{table: table{own, guests}, mayRegister: mayRegister}
	// Forwarding calls would hide their sender and amplify floods. A failed CALLIT gets no reply.
	callIt := rpc.Procedure{Name: "callit", Serve: func(*rpc.Call) (rpc.Outcome, error) { return rpc.Ignored, nil }}
	v2 := []rpc.Procedure{
		0:          rpc.Null,
		procSet:    procedure("set", p.setPort),
		procUnset:  procedure("unset", p.unsetPort),
		procGet:    procedure("getport", p.getPort),
		procDump:   procedure("dump", p.dumpPorts),
		procCallIt: callIt,
	}
	// Address conversion, INDIRECT and GETSTAT are left out: no client needs them to find a port.
	v4 := []rpc.Procedure{
		0:               rpc.Null,
		procSet:         procedure("set", p.setAddr),
		procUnset:       procedure("unset", p.unsetAddr),
		procGet:         procedure("getaddr", p.getAddr),
		procDump:        procedure("dump", p.dumpAddrs),
		procCallIt:      callIt,
		procGetTime:     procedure("gettime", func(c *rpc.Call) { c.Reply.Uint32(uint32(time.Now().Unix())) }),
		procGetVersAddr: procedure("getversaddr", p.getAddr),
		procGetAddrList: procedure("getaddrlist", p.getAddrList),
	}
	return []rpc.Service{
		{Program: rpc.Portmapper, Version: 2, Procedures: v2},
		{Program: rpc.Portmapper, Version: 3, Procedures: v4[:procGetTime+1]},
		{Program: rpc.Portmapper, Version: 4, Procedures: v4},
	}
}

func procedure(name string, serve func(*rpc.Call)) rpc.Procedure {
	return rpc.Procedure{Name: name, Serve: func(c *rpc.Call) (rpc.Outcome, error) {
		serve(c)
		return rpc.OK, c.Args.Err()
	}}
}

func (p *portmapper) mayChange(c *rpc.Call) bool { return c.Args.Err() == nil && p.mayRegister(c.Peer) }

// Version 2 names transports by their IP protocol numbers (section 3.1).
var (
	protocolNumbers = map[rpc.Transport]uint32{rpc.TCP: 6, rpc.UDP: 17}
	protocolNames   = map[uint32]rpc.Transport{6: rpc.TCP, 17: rpc.UDP}
)

func decodePortMapping(c *rpc.Call) Mapping {
	return Mapping{
		Program: rpc.Program(c.Args.Uint32()), Version: rpc.Version(c.Args.Uint32()), Transport: protocolNames[c.Args.Uint32()],
		Addr: netip.AddrPortFrom(netip.IPv4Unspecified(), uint16(c.Args.Uint32())),
	}
}

func (p *portmapper) setPort(c *rpc.Call) {
	m := decodePortMapping(c)
	c.Reply.Bool(p.mayChange(c) && p.set(m))
}

func (p *portmapper) unsetPort(c *rpc.Call) {
	m := decodePortMapping(c)
	c.Reply.Bool(p.mayChange(c) && p.unset(m.Program, m.Version, ""))
}

func (p *portmapper) getPort(c *rpc.Call) {
	want := decodePortMapping(c)
	want.Addr = c.Peer.Local
	m, _ := p.find(want)
	c.Reply.Uint32(uint32(m.Addr.Port()))
}

func (p *portmapper) dumpPorts(c *rpc.Call) {
	for _, m := range p.list() {
		if m.Addr.Addr().Is4() {
			c.Reply.Bool(true)
			c.Reply.Uint32(uint32(m.Program), uint32(m.Version), protocolNumbers[m.Transport], uint32(m.Addr.Port()))
		}
	}
	c.Reply.Bool(false)
}

func (p *portmapper) setAddr(c *rpc.Call) {
	m, netID := decodeMapping(&c.Args)
	c.Reply.Bool(p.mayChange(c) && netID == m.netID() && p.set(m))
}

func (p *portmapper) unsetAddr(c *rpc.Call) {
	m, netID := decodeMapping(&c.Args)
	c.Reply.Bool(p.mayChange(c) && p.unset(m.Program, m.Version, netID))
}

// reachable gives a mapping the address that the caller has already reached.
func reachable(c *rpc.Call, m Mapping) string {
	return universal(netip.AddrPortFrom(c.Peer.Local.Addr(), m.Addr.Port()))
}

// getAddr honours a transport that is named. Section 2.2.1 would answer for the call's own, which is
// of no use to a client that asks over UDP where to connect.
func (p *portmapper) getAddr(c *rpc.Call) {
	want, _ := decodeMapping(&c.Args)
	want.Addr = c.Peer.Local
	if want.Transport == "" {
		want.Transport = c.Peer.Transport
	}
	if m, found := p.find(want); found && (c.Procedure != procGetVersAddr || m.Version == want.Version) {
		c.Reply.String(reachable(c, m))
	} else {
		c.Reply.String("")
	}
}

// semantics gives NC_TPI_CLTS and NC_TPI_COTS_ORD (section 2.1).
var semantics = map[rpc.Transport]uint32{rpc.UDP: 1, rpc.TCP: 3}

func (p *portmapper) getAddrList(c *rpc.Call) {
	want, _ := decodeMapping(&c.Args)
	family := "inet"
	if c.Peer.Local.Addr().Is6() {
		family = "inet6"
	}
	for _, m := range p.list() {
		if m.sameService(Mapping{want.Program, want.Version, m.Transport, c.Peer.Local}) {
			c.Reply.Bool(true)
			c.Reply.String(reachable(c, m))
			c.Reply.String(m.netID())
			c.Reply.Uint32(semantics[m.Transport])
			c.Reply.String(family)
			c.Reply.String(string(m.Transport))
		}
	}
	c.Reply.Bool(false)
}

func (p *portmapper) dumpAddrs(c *rpc.Call) {
	for _, m := range p.list() {
		c.Reply.Bool(true)
		m.encode(&c.Reply)
	}
	c.Reply.Bool(false)
}
