// Package server serves an [adapter.Exports] over NFS versions 2 and 3.
//
// NFS and MOUNT share one port, on TCP and UDP. Every call is checked against the client's address:
// with no rules only this host is served, and rules are needed to listen beyond loopback. The calls
// of one connection run concurrently, and may be answered in any order.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/gate"
	"github.com/imgnfs/imgnfs/server/internal/mount"
	"github.com/imgnfs/imgnfs/server/internal/nfs2"
	"github.com/imgnfs/imgnfs/server/internal/nfs3"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
)

// DefaultAddress is NFS's own port, on loopback.
const DefaultAddress = "127.0.0.1:2049"

// DefaultReplyCache is the number of replies that are kept for retransmissions, at about 400 bytes each.
const DefaultReplyCache = 1 << 16

// Core is an implementation of the protocol.
type Core string

// The cores.
const (
	// Native is the default: both versions, on TCP and UDP.
	Native Core = "native"
	// GoNFS is the go-nfs library over [adapter.Exports.Handler]: version 3 on TCP. It sees no
	// credentials, so it cannot tell one user of a client from another.
	GoNFS Core = "go-nfs"
)

// ErrNeedsRules means that the address reaches beyond this host, and no rule says who is welcome.
var ErrNeedsRules = errors.New("listening beyond loopback needs a list of allowed clients")

// Config says what to serve, where and to whom. Only Exports is required.
type Config struct {
	Exports *adapter.Exports
	// Address is HOST:PORT, by default [DefaultAddress]. Port 0 picks a free one. The wildcard and
	// loopback addresses each listen on IPv4 and, where the host has it, IPv6.
	Address string
	// Allow replaces the default of serving this host only.
	Allow []access.Rule
	Core  Core
	// Portmap registers with the host's portmapper or, if there is none, runs one on port 111.
	Portmap bool
	// ReplyCache is the number of replies to keep, so that a change that is sent twice is made once.
	// Zero means [DefaultReplyCache], and a negative number none. Only the native core has the cache.
	ReplyCache int
	// Metrics, if set, counts calls and connections.
	Metrics *metrics.Metrics
	// Logger is told of refused clients and failed calls. Nil means slog's default.
	Logger *slog.Logger
}

// Server is a running server.
type Server struct {
	config Config
	gate   *gate.Gate
	addrs  []netip.AddrPort
	calls  *rpc.Server

	// portmapErr is why clients cannot look the server up; unpublish undoes the opposite.
	portmapErr error
	unpublish  func(context.Context) error
}

// Start opens the sockets and serves in the background until [Server.Shutdown].
func Start(config Config) (*Server, error) {
	config.Core, config.Logger = cmp.Or(config.Core, Native), cmp.Or(config.Logger, slog.Default())
	hosts, port, err := parseAddress(cmp.Or(config.Address, DefaultAddress))
	if err == nil {
		err = config.check(hosts)
	}
	if err != nil {
		return nil, err
	}
	s := &Server{config: config, gate: gate.New(config.Allow, config.Logger)}
	sockets, err := listen(hosts, port, config.Core == Native)
	if err != nil {
		return nil, err
	}
	s.addrs = sockets.addrs()

	backend := nfsproc.Backend{Exports: config.Exports, Gate: s.gate, Replies: replycache.New(cmp.Or(config.ReplyCache, DefaultReplyCache))}
	transport := s.transport(append(mount.Services(config.Exports, s.gate), nfs2.Service(backend), nfs3.Service(backend)))
	if config.Core == GoNFS {
		transport.Divert = newGoNFS(config.Exports, s.gate).serve
	}
	s.calls = sockets.serve(transport)
	if config.Metrics != nil {
		config.Metrics.WatchConnections(s.calls.Connections)
		config.Metrics.WatchReplyCache(backend.Replies.Stats)
	}
	s.portmapErr = s.publish(hosts, transport.Services)
	return s, nil
}

func (c Config) check(hosts []host) error {
	switch {
	case c.Exports == nil:
		return errors.New("the configuration has no exports")
	case len(c.Allow) == 0 && slices.ContainsFunc(hosts, func(h host) bool { return !h.addr.IsLoopback() }):
		return ErrNeedsRules
	case c.Core == GoNFS:
		return checkGoNFSRules(c.Allow)
	case c.Core != Native:
		return fmt.Errorf("there is no core %q; use %s or %s", c.Core, Native, GoNFS)
	}
	return nil
}

func (s *Server) transport(services []rpc.Service) rpc.Config {
	config := rpc.Config{Services: services, Logger: s.config.Logger, Admit: s.gate.Knows}
	if m := s.config.Metrics; m != nil {
		config.Observe = func(e rpc.Event) {
			call := metrics.Call{Version: int(e.Version), Procedure: e.Procedure, Status: string(e.Outcome)}
			if e.Program != 0 {
				call.Program = e.Program.String()
			}
			m.Observe(call, e.Duration)
		}
	}
	return config
}

// Addrs returns where the server listens. All have the same port.
func (s *Server) Addrs() []netip.AddrPort { return slices.Clone(s.addrs) }

// Shutdown withdraws from the portmapper, answers the calls in progress and closes the sockets. If
// the context ends first, some calls may still be using the exports.
func (s *Server) Shutdown(ctx context.Context) error {
	var err error
	if s.unpublish != nil {
		err = s.unpublish(ctx)
	}
	return errors.Join(err, s.calls.Shutdown(ctx))
}
