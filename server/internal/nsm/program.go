package nsm

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/callback"
)

const version = 1

// Procedure numbers.
const (
	procStat = iota + 1
	procMon
	procUnmon
	procUnmonAll
	procSimuCrash
	procNotify
)

// Values of sm_res.
const (
	succeeded = 0
	failed    = 1
)

const (
	maxName     = 1024
	privateSize = 16
)

// Service returns the program.
func (m *Monitor) Service() rpc.Service {
	return rpc.Service{Program: rpc.StatusMonitor, Version: version, Procedures: []rpc.Procedure{
		0:            rpc.Null,
		procStat:     {Name: "stat", Serve: m.stat},
		procMon:      {Name: "mon", Serve: m.mon},
		procUnmon:    {Name: "unmon", Serve: m.unmon},
		procUnmonAll: {Name: "unmon_all", Serve: m.unmon},
		// Obeying would drop every client's locks, and a restart does the same for whoever may.
		procSimuCrash: {Name: "simu_crash", Serve: rpc.Null.Serve},
		procNotify:    {Name: "notify", Serve: m.notify},
	}}
}

func (m *Monitor) stat(c *rpc.Call) (rpc.Outcome, error) {
	c.Args.Opaque(maxName)
	c.Reply.Uint32(succeeded, uint32(m.state))
	return rpc.OK, c.Args.Err()
}

// relay holds the requests of this host's own lock manager, for which the server stands in for
// rpc.statd. Linux takes no lock on any NFS mount until its request is accepted.
type relay struct {
	mu       sync.Mutex // guards requests
	requests []*request
}

// subscriber is a my_id, with the address that asked in place of the name that it gave.
type subscriber struct {
	target    callback.Target
	procedure uint32
}

type request struct {
	host string
	subscriber
	private [privateSize]byte
	// heard is the last state passed on, and busy is set while that is under way.
	heard State
	busy  bool
}

func decodeSubscriber(c *rpc.Call) subscriber {
	c.Args.Opaque(maxName)
	return subscriber{callback.Target{
		Addr: c.Peer.Addr.Addr(), From: c.Peer.Local.Addr(), Transport: rpc.UDP, Reserved: true,
		Program: rpc.Program(c.Args.Uint32()), Version: rpc.Version(c.Args.Uint32()),
	}, c.Args.Uint32()}
}

func (m *Monitor) mon(c *rpc.Call) (rpc.Outcome, error) {
	added := &request{host: c.Args.String(maxName), subscriber: decodeSubscriber(c)}
	copy(added.private[:], c.Args.Fixed(privateSize))
	result := uint32(failed)
	if c.Args.Err() == nil && m.Auth.IsOperator(c.Peer) {
		m.relay.mu.Lock()
		defer m.relay.mu.Unlock()
		m.relay.requests = slices.DeleteFunc(m.relay.requests, func(r *request) bool {
			return r.host == added.host && r.subscriber == added.subscriber && r.private == added.private
		})
		if len(m.relay.requests) < maxClients {
			m.relay.requests, result = append(m.relay.requests, added), succeeded
		}
	}
	c.Reply.Uint32(result, uint32(m.state))
	return rpc.OK, c.Args.Err()
}

func (m *Monitor) unmon(c *rpc.Call) (rpc.Outcome, error) {
	host, all := "", c.Procedure == procUnmonAll
	if !all {
		host = c.Args.String(maxName)
	}
	if gone := decodeSubscriber(c); c.Args.Err() == nil && m.Auth.IsOperator(c.Peer) {
		m.relay.mu.Lock()
		defer m.relay.mu.Unlock()
		m.relay.requests = slices.DeleteFunc(m.relay.requests, func(r *request) bool { return r.subscriber == gone && (all || r.host == host) })
	}
	c.Reply.Uint32(uint32(m.state))
	return rpc.OK, c.Args.Err()
}

func (m *Monitor) notify(c *rpc.Call) (rpc.Outcome, error) {
	name, state := c.Args.String(maxName), State(c.Args.Uint32())
	// A notice with the server's own number is its own, meant for a client on this host.
	if c.Args.Err() == nil && state != m.state {
		m.handleNotify(c.Peer, name, state)
		if m.Auth.SpeaksForHost(c.Peer) {
			m.passOn(c.Peer.Addr.Addr(), state)
		}
	}
	return rpc.OK, c.Args.Err()
}

// passOn goes by the sender's address, which is what Linux asks to have monitored.
func (m *Monitor) passOn(sender netip.Addr, state State) {
	m.relay.mu.Lock()
	defer m.relay.mu.Unlock()
	for _, r := range m.relay.requests {
		if r.busy || r.heard == state || !isAddress(r.host, sender) {
			continue
		}
		r.heard, r.busy = state, true
		m.Tasks.Go(func(ctx context.Context) {
			var status xdr.Encoder
			status.String(r.host)
			status.Uint32(uint32(state))
			status.Fixed(r.private[:])
			if _, err := m.Dialer.Call(ctx, r.target, r.procedure, status.Bytes()); err != nil {
				m.Logger.Debug("a restart was not passed on", "host", sender, "error", err)
			}
			m.relay.mu.Lock()
			defer m.relay.mu.Unlock()
			r.busy = false
		})
	}
}
