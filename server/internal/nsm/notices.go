package nsm

import (
	"cmp"
	"context"
	"net/netip"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/callback"
	"github.com/imgnfs/imgnfs/server/internal/locks"
)

// probeInterval is the least time between two questions to one client about its state.
const probeInterval = 10 * time.Second

// target alternates between the transports, as a client or its firewall may have only one.
func (l link) target(attempt int) callback.Target {
	transports := [...]rpc.Transport{rpc.UDP, rpc.TCP}
	return callback.Target{Addr: l.Client, From: l.Server, Transport: transports[attempt%2], Program: rpc.StatusMonitor, Version: version}
}

// announce tells a client of the restart. The server goes by its address, since a name such as
// "raspberrypi" could be taken for another server's.
func (m *Monitor) announce(ctx context.Context, l link) {
	inTime, cancel := context.WithDeadline(ctx, m.graceEnds)
	defer cancel()
	var args xdr.Encoder
	args.String(l.Server.WithZone("").String())
	args.Uint32(uint32(m.state))
	err := context.DeadlineExceeded
	callback.Retry(inTime, func(attempt int) bool {
		_, err = m.Dialer.Call(inTime, l.target(attempt), procNotify, args.Bytes())
		return err == nil
	})
	if err != nil && ctx.Err() == nil {
		m.Logger.Warn("a client could not be told of the restart, and has lost any locks that it held", "client", l.Client, "error", err)
	}
}

// SameHost compares two spellings of a host's name, of which one may lack the domain.
func SameHost(a, b string) bool {
	a, b = strings.ToLower(a)+".", strings.ToLower(b)+"."
	return strings.HasPrefix(a, b) || strings.HasPrefix(b, a)
}

// handleNotify acts on a notice that a host has restarted. It is believed only from a trusted port on the
// client's own address: many hosts share a name, and anyone can say it. Else the client is asked.
func (m *Monitor) handleNotify(from *rpc.Peer, name string, state State) {
	sender, trusted := from.Addr.Addr(), m.Auth.SpeaksForHost(from)
	m.mu.Lock()
	defer m.mu.Unlock()
	for key, seen := range m.clients {
		switch named := SameHost(name, key.Name) || name == key.Addr.String(); {
		case seen.state == state:
		case named && key.Addr == sender && trusted:
			m.restarted(key.Client, state, func(old State) bool { return old != state })
		case named || key.Addr == sender:
			m.probe(key, seen)
		}
	}
}

// Suspect is told of a client whose lock is in another's way. If its notice would not have arrived,
// it is asked whether it has restarted.
func (m *Monitor) Suspect(holder locks.Owner) {
	if !m.MissesNotices.Load() && !m.Dialer.Registrations.HasMonitor() {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if key := (watched{holder.Client, holder.Local}); m.clients[key] != nil {
		m.probe(key, m.clients[key])
	}
}

// probe frees a client's locks if its monitor's state number has risen. The caller holds mu.
func (m *Monitor) probe(key watched, seen *lastContact) {
	if seen.state == 0 || time.Since(seen.probed) < probeInterval || !m.ownsAddress(key) {
		return
	}
	seen.probed = time.Now()
	m.askState(key, func(state State) {
		m.restarted(key.Client, state, func(old State) bool { return old != 0 && old < state })
	})
}

// LearnState asks for the state number of a watched client that has sent none, as Linux does not
// when it reclaims. Without one, only a trusted notice could show its next restart.
func (m *Monitor) LearnState(owner locks.Owner) {
	m.mu.Lock()
	defer m.mu.Unlock()
	key := watched{owner.Client, owner.Local}
	if seen := m.clients[key]; seen != nil && seen.state == 0 && !seen.learning && m.ownsAddress(key) {
		seen.learning = true
		m.askState(key, func(state State) { seen.state = cmp.Or(seen.state, state) })
	}
}

// askState calls a client's monitor in the background, and use with mu held if it answers.
func (m *Monitor) askState(key watched, use func(State)) {
	m.Tasks.Go(func(ctx context.Context) {
		var args xdr.Encoder
		args.String(key.local.WithZone("").String())
		for attempt := range 2 {
			reply, err := m.Dialer.Call(ctx, link{key.Addr, key.local}.target(attempt), procStat, args.Bytes())
			if err != nil {
				continue
			}
			reply.Uint32() // whether it could monitor the server
			m.mu.Lock()
			defer m.mu.Unlock()
			use(State(reply.Uint32()))
			return
		}
	})
}

// ownsAddress is false behind a gateway or a tunnel, where the monitor at the address is not the client's.
func (m *Monitor) ownsAddress(client watched) bool {
	for key := range m.clients {
		if key.Addr == client.Addr && key.Name != client.Name {
			return false
		}
	}
	return client.Addr != client.local
}

func isAddress(name string, address netip.Addr) bool {
	parsed, err := netip.ParseAddr(name)
	return err == nil && parsed == address
}
