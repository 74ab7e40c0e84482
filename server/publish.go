package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/portmap"
)

// ErrPortmapOff is [Server.PortmapErr] when [Config.Portmap] is not set.
var ErrPortmapOff = errors.New("the portmapper is turned off")

// PortmapErr says why clients cannot find the server through port 111, and is nil if they can.
// Windows, U-Boot and klibc have no other way; the rest can be told the port.
func (s *Server) PortmapErr() error { return s.portmapErr }

var transports = []rpc.Transport{rpc.TCP, rpc.UDP}

func (s *Server) publish(hosts []host, services []rpc.Service) {
	own := mappings(services, s.addrs)
	if s.config.Core == GoNFS {
		own = slices.DeleteFunc(own, func(m portmap.Mapping) bool { return m.Version != 3 || m.Transport != rpc.TCP })
		s.lockErr = errNoLocks
	}
	if s.portmapErr = ErrPortmapOff; s.config.Portmap {
		s.portmapErr = s.register(own)
	}
	if errors.Is(s.portmapErr, portmap.ErrNoPortmapper) {
		s.portmapErr = s.servePortmapper(hosts, own)
	}
	s.lockErr = cmp.Or(s.lockErr, s.portmapErr)
}

// register lists the server with the host's portmapper. A host that mounts NFS itself has a lock
// manager and a status monitor of its own, and the files are served all the same.
func (s *Server) register(own []portmap.Mapping) error {
	only := func(programs ...rpc.Program) []portmap.Mapping {
		return slices.DeleteFunc(slices.Clone(own), func(m portmap.Mapping) bool { return !slices.Contains(programs, m.Program) })
	}
	if err := portmap.Register(only(rpc.NFS, rpc.Mount)); err != nil {
		return err
	}
	s.unpublish = func(context.Context) error { return portmap.Unregister(own) }
	if s.lockErr == nil {
		s.lockErr = portmap.Register(only(rpc.LockManager))
	}
	if s.lockErr == nil {
		s.monitor.Deaf.Store(portmap.Register(only(rpc.StatusMonitor)) != nil)
	}
	return nil
}

func (s *Server) servePortmapper(hosts []host, own []portmap.Mapping) error {
	sockets, err := listen(hosts, portmap.Port, true)
	if err != nil {
		return fmt.Errorf("no portmapper is running, and port %d cannot be opened (%w)", portmap.Port, err)
	}
	itself := mappings(portmap.Services(nil, nil, nil), sockets.addrs())
	s.unpublish = sockets.serve(s.transport(portmap.Services(append(itself, own...), &s.guests, s.gate.IsOperator))).Shutdown
	return nil
}

func mappings(services []rpc.Service, addrs []netip.AddrPort) []portmap.Mapping {
	var all []portmap.Mapping
	for _, service := range services {
		for _, addr := range addrs {
			for _, transport := range transports {
				all = append(all, portmap.Mapping{Program: service.Program, Version: service.Version, Transport: transport, Addr: addr})
			}
		}
	}
	return all
}
