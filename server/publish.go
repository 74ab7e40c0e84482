package server

import (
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

func (s *Server) publish(hosts []host, services []rpc.Service) error {
	if !s.config.Portmap {
		return ErrPortmapOff
	}
	transports := []rpc.Transport{rpc.TCP, rpc.UDP}
	own := mappings(services, transports, s.addrs)
	if s.config.Core == GoNFS {
		own = slices.DeleteFunc(own, func(m portmap.Mapping) bool { return m.Version != 3 || m.Transport != rpc.TCP })
	}
	err := portmap.Register(own)
	if err == nil {
		s.unpublish = func(context.Context) error { return portmap.Unregister(own) }
	}
	if !errors.Is(err, portmap.ErrNoPortmapper) {
		return err
	}

	sockets, err := listen(hosts, portmap.Port, true)
	if err != nil {
		return fmt.Errorf("no portmapper is running, and port %d cannot be opened (%w)", portmap.Port, err)
	}
	itself := mappings(portmap.Services(nil, nil), transports, sockets.addrs())
	s.unpublish = sockets.serve(s.transport(portmap.Services(append(itself, own...), s.gate.IsOperator))).Shutdown
	return nil
}

func mappings(services []rpc.Service, transports []rpc.Transport, addrs []netip.AddrPort) []portmap.Mapping {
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
