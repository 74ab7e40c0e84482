// Package portmap is a portmapper (RFC 1833), for a host that runs none.
package portmap

import (
	"net/netip"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
)

type portmapper struct {
	table
	mayRegister func(*rpc.Peer) bool
}

// Services returns versions 2, 3 and 4 of a portmapper that knows the mappings.
func Services(own []rpcbind.Mapping, registrations *Registrations, mayRegister func(*rpc.Peer) bool) []rpc.Service {
	p := &portmapper{table: table{own, registrations}, mayRegister: mayRegister}
	callIt := rpc.Procedure{Name: "callit", Serve: p.callIt}
	v2 := []rpc.Procedure{
		0:                  rpc.Null,
		rpcbind.ProcSet:    procedure("set", p.setPort),
		rpcbind.ProcUnset:  procedure("unset", p.unsetPort),
		rpcbind.ProcGet:    procedure("getport", p.getPort),
		rpcbind.ProcDump:   procedure("dump", p.dumpPorts),
		rpcbind.ProcCallIt: callIt,
	}
	// Address conversion, INDIRECT and GETSTAT are left out: no client needs them to find a port.
	v4 := []rpc.Procedure{
		0:                       rpc.Null,
		rpcbind.ProcSet:         procedure("set", p.setAddr),
		rpcbind.ProcUnset:       procedure("unset", p.unsetAddr),
		rpcbind.ProcGet:         procedure("getaddr", p.getAddr),
		rpcbind.ProcDump:        procedure("dump", p.dumpAddrs),
		rpcbind.ProcCallIt:      callIt,
		rpcbind.ProcGetTime:     procedure("gettime", func(c *rpc.Call) { c.Reply.Uint32(uint32(time.Now().Unix())) }),
		rpcbind.ProcGetVersAddr: procedure("getversaddr", p.getAddr),
		rpcbind.ProcGetAddrList: procedure("getaddrlist", p.getAddrList),
	}
	return []rpc.Service{
		{Program: rpc.Portmapper, Version: 2, Procedures: v2},
		{Program: rpc.Portmapper, Version: 3, Procedures: v4[:rpcbind.ProcGetTime+1]},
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

func (p *portmapper) setPort(c *rpc.Call) {
	m := rpcbind.DecodeV2(&c.Args)
	c.Reply.Bool(p.mayChange(c) && p.set(m))
}

func (p *portmapper) unsetPort(c *rpc.Call) {
	m := rpcbind.DecodeV2(&c.Args)
	c.Reply.Bool(p.mayChange(c) && p.unset(m.Program, m.Version, ""))
}

func (p *portmapper) getPort(c *rpc.Call) {
	want := rpcbind.DecodeV2(&c.Args)
	want.Addr = c.Peer.Local
	m, _ := p.find(want)
	c.Reply.Uint32(uint32(m.Addr.Port()))
}

func (p *portmapper) dumpPorts(c *rpc.Call) {
	for _, m := range p.list() {
		if m.Addr.Addr().Is4() {
			c.Reply.Bool(true)
			m.EncodeV2(&c.Reply)
		}
	}
	c.Reply.Bool(false)
}

func (p *portmapper) setAddr(c *rpc.Call) {
	m, netID := rpcbind.Decode(&c.Args)
	c.Reply.Bool(p.mayChange(c) && netID == m.NetID() && p.set(m))
}

func (p *portmapper) unsetAddr(c *rpc.Call) {
	m, netID := rpcbind.Decode(&c.Args)
	c.Reply.Bool(p.mayChange(c) && p.unset(m.Program, m.Version, netID))
}

// reachable gives a mapping the address that the caller has already reached.
func reachable(c *rpc.Call, m rpcbind.Mapping) string {
	return rpcbind.Universal(netip.AddrPortFrom(c.Peer.Local.Addr(), m.Addr.Port()))
}

// getAddr honours a transport that is named. Section 2.2.1 would answer for the call's own, which is
// of no use to a client that asks over UDP where to connect.
func (p *portmapper) getAddr(c *rpc.Call) {
	want, _ := rpcbind.Decode(&c.Args)
	want.Addr = c.Peer.Local
	if want.Transport == "" {
		want.Transport = c.Peer.Transport
	}
	if m, found := p.find(want); found && (c.Procedure != rpcbind.ProcGetVersAddr || m.Version == want.Version) {
		c.Reply.String(reachable(c, m))
	} else {
		c.Reply.String("")
	}
}

// semantics gives NC_TPI_CLTS and NC_TPI_COTS_ORD (section 2.1).
var semantics = map[rpc.Transport]uint32{rpc.UDP: 1, rpc.TCP: 3}

func (p *portmapper) getAddrList(c *rpc.Call) {
	want, _ := rpcbind.Decode(&c.Args)
	family := "inet"
	if c.Peer.Local.Addr().Is6() {
		family = "inet6"
	}
	for _, m := range p.list() {
		if m.SameService(rpcbind.Mapping{Program: want.Program, Version: want.Version, Transport: m.Transport, Addr: c.Peer.Local}) {
			c.Reply.Bool(true)
			c.Reply.String(reachable(c, m))
			c.Reply.String(m.NetID())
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
		m.Encode(&c.Reply)
	}
	c.Reply.Bool(false)
}
