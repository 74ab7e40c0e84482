// Package server serves an [adapter.Exports] over NFS versions 2 and 3.
//
// NFS, NFSACL, MOUNT and the lock protocols share one port, on TCP and UDP. Every call is checked against the
// client's address: with no rules only this host is served, and rules are needed to listen beyond
// loopback. The calls of one connection run concurrently, and may be answered in any order.
package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/exportlimit"
	"github.com/imgnfs/imgnfs/server/internal/locks"
	"github.com/imgnfs/imgnfs/server/internal/mount"
	"github.com/imgnfs/imgnfs/server/internal/nfs2"
	"github.com/imgnfs/imgnfs/server/internal/nfs3"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/server/internal/nlm"
	"github.com/imgnfs/imgnfs/server/internal/nsm"
	"github.com/imgnfs/imgnfs/server/internal/portmap"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
)

// Server is a running server.
type Server struct {
	config        Config
	auth          *auth.Authorizer
	addrs         []netip.AddrPort
	calls         *rpc.Server
	mounts        mount.Table
	monitor       *nsm.Monitor
	registrations portmap.Registrations

	listing atomic.Pointer[listing]
	// unpublish is nil if the server was never listed.
	unpublish func(context.Context) error
}

// Start opens the sockets and serves in the background until [Server.Shutdown].
func Start(config Config) (*Server, error) {
	config.Core, config.Logger = cmp.Or(config.Core, Native), cmp.Or(config.Logger, slog.Default())
	plan, err := config.plan(context.Background())
	if err != nil {
		return nil, err
	}
	s := &Server{config: config, auth: auth.New(config.Exports, plan.rules, config.Logger)}
	if config.PrivateTo != nil {
		s.auth.KeepPrivateTo(*config.PrivateTo)
	}
	sockets, err := listen(plan.hosts, plan.port, config.Core == Native)
	if err != nil {
		return nil, err
	}
	s.addrs, s.monitor = sockets.addrs(), s.newMonitor(plan)

	backend := nfsproc.Backend{
		Auth: s.auth, Limiter: exportlimit.New(s.auth.Warn),
		Replies: replycache.New(cmp.Or(config.ReplyCache, capacity.Fit(DefaultReplyCache))),
	}
	if !config.NoReceipts {
		backend.KeepReceipts = backend.Replies.Capacity()
	}
	transport := s.transport(append(mount.Services(config.Exports, s.auth, backend.Limiter, &s.mounts), nfs2.Service(backend), nfs3.Service(backend)))
	if config.Core == GoNFS {
		transport.Divert = newGoNFS(config.Exports, s.auth).serve
	} else {
		transport.Services = slices.Concat(transport.Services, nlm.Services(s.monitor, backend.Replies, backend.Limiter),
			[]rpc.Service{s.monitor.Service(), nfs2.ACLService(backend), nfs3.ACLService(backend)})
	}
	s.calls = sockets.serve(transport)
	if config.Metrics != nil {
		config.Metrics.WatchConnections(s.calls.Connections)
		config.Metrics.WatchReplyCache(backend.Replies.Stats)
	}
	s.publish(plan.hosts, transport.Services)
	s.monitor.Start()
	return s, nil
}

func (s *Server) transport(services []rpc.Service) rpc.Config {
	config := rpc.Config{Services: services, Logger: s.config.Logger, Admit: s.auth.Knows, Warn: s.auth.Warn}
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

// SetRules replaces [Config.Allow] and [Config.ExportRules] in one step. The new rules hold from the
// next call on, also on open connections. A client that loses an export loses its locks there,
// and one that is made read-only loses its write locks. After an error the old rules stay.
func (s *Server) SetRules(ctx context.Context, allow []access.Rule, byExport map[string][]access.Rule) error {
	config := s.config
	config.Allow, config.ExportRules = allow, byExport
	rules, err := config.rules(ctx)
	if err != nil {
		return err
	}
	earlier := s.auth.Replace(rules)
	s.releaseUnlisted()
	s.monitor.Table.ReleaseWriting(func(client locks.Client, file locks.File) bool {
		return rules.Demotes(earlier, client.Addr, auth.NameIn(file.Export))
	})
	return nil
}

// AdmitsHighPorts reports whether the rules let a client use an export, given by its name, from a port
// that needs no privilege.
func (s *Server) AdmitsHighPorts(client netip.Addr, export string) bool {
	return s.auth.AdmitsHighPorts(client, export)
}

// Addrs returns where the server listens. All have the same port.
func (s *Server) Addrs() []netip.AddrPort { return slices.Clone(s.addrs) }

// Shutdown withdraws from the portmapper, answers the calls in progress and closes the sockets. If
// the context ends first, some calls may still be using the exports.
func (s *Server) Shutdown(ctx context.Context) error {
	s.monitor.Tasks.Stop()
	var err error
	if s.unpublish != nil {
		err = s.unpublish(ctx)
	}
	err = errors.Join(err, s.calls.Shutdown(ctx))
	s.monitor.Close()
	return err
}
