// Package portmap lets clients find the server's port (RFC 1833). It can be the portmapper, or
// register with the one that the host runs.
package portmap

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// Port is where clients expect the portmapper.
const Port = 111

// Procedure numbers. Versions 3 and 4 call GETPORT GETADDR.
const (
	procSet         = 1
	procUnset       = 2
	procGet         = 3
	procDump        = 4
	procCallIt      = 5
	procGetTime     = 6
	procGetVersAddr = 9
	procGetAddrList = 11
)

// maxString is more than any network id, address or owner needs.
const maxString = 255

// Mapping says where one version of a program listens.
type Mapping struct {
	Program   rpc.Program
	Version   rpc.Version
	Transport rpc.Transport
	Addr      netip.AddrPort
}

// netID is "tcp", "udp", "tcp6" or "udp6".
func (m Mapping) netID() string {
	if m.Addr.Addr().Is6() {
		return string(m.Transport) + "6"
	}
	return string(m.Transport)
}

// sameService reports whether a portmapper could hold only one of the two.
func (m Mapping) sameService(other Mapping) bool {
	return m.Program == other.Program && m.Version == other.Version && m.netID() == other.netID()
}

// transportOf is empty for a network id that is not TCP or UDP.
func transportOf(netID string) rpc.Transport {
	if transport := rpc.Transport(strings.TrimSuffix(netID, "6")); transport == rpc.TCP || transport == rpc.UDP {
		return transport
	}
	return ""
}

// encode appends an rpcb (section 2.1).
func (m Mapping) encode(e *xdr.Encoder) {
	e.Uint32(uint32(m.Program), uint32(m.Version))
	e.String(m.netID())
	e.String(universal(m.Addr))
	e.String("imgnfs")
}

// decodeMapping reads an rpcb. Transport and Addr are zero if it holds none that we know.
func decodeMapping(d *xdr.Decoder) (m Mapping, netID string) {
	m.Program, m.Version, netID = rpc.Program(d.Uint32()), rpc.Version(d.Uint32()), d.String(maxString)
	m.Transport, m.Addr = transportOf(netID), parseUniversal(d.String(maxString))
	d.Opaque(maxString) // owner
	return m, netID
}

// universal spells an address as RFC 5665, section 5.2.3 does: the host, then the port's two bytes.
func universal(addr netip.AddrPort) string {
	return fmt.Sprintf("%v.%d.%d", addr.Addr().WithZone(""), addr.Port()>>8, addr.Port()&0xFF)
}

func parseUniversal(text string) netip.AddrPort {
	var port uint16
	for _, shift := range []int{0, 8} {
		dot := strings.LastIndexByte(text, '.')
		octet, err := strconv.ParseUint(text[dot+1:], 10, 8)
		if dot < 0 || err != nil {
			return netip.AddrPort{}
		}
		text, port = text[:dot], port|uint16(octet)<<shift
	}
	host, _ := netip.ParseAddr(text)
	return netip.AddrPortFrom(host, port)
}
