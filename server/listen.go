package server

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// portAttempts bounds the search for a port that is free on every transport and address.
const portAttempts = 20

// host is an address to listen on.
type host struct {
	addr netip.Addr
	// optional marks the twin of an address that was asked for, which the system may lack.
	optional bool
}

var (
	loopback4 = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	twins     = map[netip.Addr]netip.Addr{
		loopback4:               netip.IPv6Loopback(),
		netip.IPv6Loopback():    loopback4,
		netip.IPv4Unspecified(): netip.IPv6Unspecified(),
		netip.IPv6Unspecified(): netip.IPv4Unspecified(),
	}
)

func parseAddress(address string) ([]host, uint16, error) {
	name, portText, splitErr := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if splitErr != nil || portErr != nil {
		return nil, 0, fmt.Errorf("%q is not an address to listen on; write HOST:PORT, such as 0.0.0.0:2049", address)
	}
	addr, err := resolve(name)
	if err != nil {
		return nil, 0, fmt.Errorf("%w; give one of this host's addresses to listen on", err)
	}
	hosts := []host{{addr: addr}}
	if twin, ok := twins[addr]; ok {
		hosts = append(hosts, host{addr: twin, optional: true})
	}
	return hosts, uint16(port), nil
}

// resolve prefers a name's IPv4 address, as net.Listen does.
func resolve(name string) (netip.Addr, error) {
	if name == "" {
		return netip.IPv4Unspecified(), nil
	}
	if addr, err := netip.ParseAddr(name); err == nil {
		return addr.Unmap(), nil
	}
	found, err := net.DefaultResolver.LookupNetIP(context.Background(), "ip", name)
	if err != nil {
		return netip.Addr{}, err
	}
	return found[max(0, slices.IndexFunc(found, func(a netip.Addr) bool { return a.Unmap().Is4() }))].Unmap(), nil
}

// sockets are open and not yet served. Each has one address family, so that a UDP reply's source
// can be set in the same way on every system.
type sockets struct {
	tcp []*net.TCPListener
	udp []*net.UDPConn
}

func listen(hosts []host, port uint16, withUDP bool) (s *sockets, err error) {
	for range portAttempts {
		s = new(sockets)
		if err = s.open(hosts, port, withUDP); err == nil {
			return s, nil
		}
		s.close()
		if port != 0 {
			break
		}
	}
	return nil, err
}

func (s *sockets) open(hosts []host, port uint16, withUDP bool) error {
	for _, h := range hosts {
		family := "6"
		if h.addr.Is4() {
			family = "4"
		}
		if h.optional && !canBind(family, h.addr) {
			continue
		}
		tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(netip.AddrPortFrom(h.addr, port)))
		if err != nil {
			return err
		}
		s.tcp, port = append(s.tcp, tcp), addrOf(tcp).Port()
		if withUDP {
			udp, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.addr, port)))
			if err != nil {
				return err
			}
			s.udp = append(s.udp, udp)
		}
	}
	return nil
}

func addrOf(listener *net.TCPListener) netip.AddrPort {
	addr := listener.Addr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// canBind tells an address that the system lacks from a port that is taken.
func canBind(family string, addr netip.Addr) bool {
	socket, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	return err == nil && socket.Close() == nil
}

func (s *sockets) addrs() []netip.AddrPort {
	var addrs []netip.AddrPort
	for _, listener := range s.tcp {
		addrs = append(addrs, addrOf(listener))
	}
	return addrs
}

func (s *sockets) serve(config rpc.Config) *rpc.Server {
	server := rpc.NewServer(config)
	for _, listener := range s.tcp {
		server.ServeTCP(listener)
	}
	for _, socket := range s.udp {
		server.ServeUDP(socket)
	}
	return server
}

func (s *sockets) close() {
	for _, listener := range s.tcp {
		_ = listener.Close()
	}
	for _, socket := range s.udp {
		_ = socket.Close()
	}
}
