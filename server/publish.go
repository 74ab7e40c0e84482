package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
	"github.com/imgnfs/imgnfs/server/internal/portmap"
)

// renewInterval is how often the entries in the host's portmapper are checked. Linux replaces the
// lock manager's when the host mounts NFS with locks, and removes it after the last such mount.
const renewInterval = 10 * time.Second

var (
	errPortmapOff = errors.New("the portmapper is turned off")
	errNoLocks    = errors.New("the go-nfs core has no lock manager")
)

// listing says why clients cannot look up the files, and the locks.
type listing struct{ files, locks error }

// PortmapErr says why clients cannot find the server through port 111, and is nil if they can.
// Windows, U-Boot and klibc have no other way; the rest can be told the port.
func (s *Server) PortmapErr() error { return s.listing.Load().files }

// LockErr says why clients cannot find the lock manager now, and is nil if they can. Without it they
// must mount with nolock or locallocks.
func (s *Server) LockErr() error {
	if s.config.Core == GoNFS {
		return errNoLocks
	}
	now := s.listing.Load()
	return cmp.Or(now.files, now.locks)
}

func (s *Server) publish(hosts []host, services []rpc.Service) {
	if !s.config.Portmap {
		s.listing.Store(&listing{files: errPortmapOff})
		return
	}
	own := mappings(services, s.addrs)
	if s.config.Core == GoNFS {
		own = slices.DeleteFunc(own, func(m rpcbind.Mapping) bool { return m.Version != 3 || m.Transport != rpc.TCP })
	}
	first := s.register(own)
	if errors.Is(first.files, rpcbind.ErrNoPortmapper) {
		s.listing.Store(&listing{files: s.servePortmapper(hosts, own)})
	} else if s.listing.Store(&first); first.files == nil {
		s.unpublish = func(context.Context) error { return rpcbind.Unregister(own) }
		s.monitor.Tasks.Go(func(ctx context.Context) { s.keepRegistered(ctx, own) })
	}
}

// register adds what the host's portmapper lacks. A host that mounts NFS itself has a lock manager
// and a status monitor of its own, and the files are served all the same.
func (s *Server) register(own []rpcbind.Mapping) (result listing) {
	add := func(programs ...rpc.Program) error {
		return rpcbind.Register(slices.DeleteFunc(slices.Clone(own), func(m rpcbind.Mapping) bool { return !slices.Contains(programs, m.Program) }))
	}
	if result.files = add(rpc.NFS, rpc.Mount); result.files != nil {
		return result
	}
	// Clients send NFSACL to the port of NFS, so its entry is only for those who look.
	_ = add(rpc.NFSACL)
	if result.locks = add(rpc.LockManager); result.locks == nil {
		s.monitor.MissesNotices.Store(add(rpc.StatusMonitor) != nil)
	}
	return result
}

func (s *Server) keepRegistered(ctx context.Context, own []rpcbind.Mapping) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewInterval):
		}
		now := s.register(own)
		switch before := s.listing.Swap(&now); {
		case now.files != nil && before.files == nil:
			s.config.Logger.Warn("clients can no longer find the server through port 111", "cause", now.files)
		case now.locks != nil && before.locks == nil:
			s.config.Logger.Warn("clients' locks will hang; give this host's own NFS mounts the option nolock", "cause", now.locks)
		}
	}
}

func (s *Server) servePortmapper(hosts []host, own []rpcbind.Mapping) error {
	sockets, err := listen(hosts, rpcbind.Port, true)
	if err != nil {
		return fmt.Errorf("no portmapper is running, and port %d cannot be opened (%w)", rpcbind.Port, err)
	}
	itself := mappings(portmap.Services(nil, nil, nil), sockets.addrs())
	s.unpublish = sockets.serve(s.transport(portmap.Services(append(itself, own...), &s.registrations, s.auth.MayRegister))).Shutdown
	return nil
}

func mappings(services []rpc.Service, addrs []netip.AddrPort) []rpcbind.Mapping {
	var all []rpcbind.Mapping
	for _, service := range services {
		for _, addr := range addrs {
			for _, transport := range []rpc.Transport{rpc.TCP, rpc.UDP} {
				all = append(all, rpcbind.Mapping{Program: service.Program, Version: service.Version, Transport: transport, Addr: addr})
			}
		}
	}
	return all
}
