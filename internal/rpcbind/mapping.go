// Package rpcbind is the vocabulary and the client of the portmapper (RFC 1833).
package rpcbind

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
	ProcSet         = 1
	ProcUnset       = 2
	ProcGet         = 3
	ProcDump        = 4
	ProcCallIt      = 5
	ProcGetTime     = 6
	ProcGetVersAddr = 9
	ProcGetAddrList = 11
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

// NetID is "tcp", "udp", "tcp6" or "udp6".
func (m Mapping) NetID() string {
	if m.Addr.Addr().Is6() {
		return string(m.Transport) + "6"
	}
	return string(m.Transport)
}

// SameService reports whether a portmapper could hold only one of the two.
func (m Mapping) SameService(other Mapping) bool {
	return m.Program == other.Program && m.Version == other.Version && m.NetID() == other.NetID()
}

// transportOf is empty for a network id that is not TCP or UDP.
func transportOf(netID string) rpc.Transport {
	if transport := rpc.Transport(strings.TrimSuffix(netID, "6")); transport == rpc.TCP || transport == rpc.UDP {
		return transport
	}
	return ""
}

// Encode appends an rpcb (section 2.1).
func (m Mapping) Encode(e *xdr.Encoder) {
	e.Uint32(uint32(m.Program), uint32(m.Version))
	e.String(m.NetID())
	e.String(Universal(m.Addr))
	e.String("imgnfs")
}

// Decode reads an rpcb. Transport and Addr are zero if it holds none that we know.
func Decode(d *xdr.Decoder) (m Mapping, netID string) {
	m.Program, m.Version, netID = rpc.Program(d.Uint32()), rpc.Version(d.Uint32()), d.String(maxString)
	m.Transport, m.Addr = transportOf(netID), parseUniversal(d.String(maxString))
	d.Opaque(maxString) // owner
	return m, netID
}

// Version 2 names transports by their IP protocol numbers (section 3.1).
var (
	protocolNumbers = map[rpc.Transport]uint32{rpc.TCP: 6, rpc.UDP: 17}
	protocolNames   = map[uint32]rpc.Transport{6: rpc.TCP, 17: rpc.UDP}
)

// EncodeV2 appends version 2's mapping, which has a port and no address.
func (m Mapping) EncodeV2(e *xdr.Encoder) {
	e.Uint32(uint32(m.Program), uint32(m.Version), protocolNumbers[m.Transport], uint32(m.Addr.Port()))
}

// DecodeV2 undoes [Mapping.EncodeV2].
func DecodeV2(d *xdr.Decoder) Mapping {
	return Mapping{
		Program: rpc.Program(d.Uint32()), Version: rpc.Version(d.Uint32()), Transport: protocolNames[d.Uint32()],
		Addr: netip.AddrPortFrom(netip.IPv4Unspecified(), uint16(d.Uint32())),
	}
}

// Universal spells an address as RFC 5665, section 5.2.3 does: the host, then the port's two bytes.
func Universal(addr netip.AddrPort) string {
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
