package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// RFC 1833. Version 2 knows only IPv4, and its GETPORT has the number of version 3's GETADDR.
const (
	portmapperPort = 111
	procGetPort    = 3
	maxAddress     = 255
)

var protocolNumbers = map[rpc.Transport]uint32{rpc.TCP: 6, rpc.UDP: 17}

// locate finds the addresses of NFS and MOUNT.
func (r *run) locate(ctx context.Context) (err error) {
	target := r.config.Target
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", target.Host)
	if err != nil {
		return fmt.Errorf("%w; check the host's name", err)
	}
	// Many servers listen on IPv4 alone, also where their name has both kinds of address.
	host := found[max(0, slices.IndexFunc(found, func(a netip.Addr) bool { return a.Unmap().Is4() }))].Unmap()
	nfsPort, mountPort := target.Port, cmp.Or(target.MountPort, target.Port)
	if nfsPort == 0 {
		nfsPort, err = r.askPort(host, rpc.NFS, r.config.Version)
	}
	if err == nil && mountPort == 0 {
		mountPort, err = r.askPort(host, rpc.Mount, nfsclient.MountVersion(r.config.Version))
	}
	r.nfsAddress, r.mountAddress = netip.AddrPortFrom(host, nfsPort), netip.AddrPortFrom(host, mountPort)
	return err
}

func (r *run) askPort(host netip.Addr, program rpc.Program, version rpc.Version) (port uint16, err error) {
	transport := r.config.Transport
	var args xdr.Encoder
	args.Uint32(uint32(program), uint32(version))
	asks := rpc.Version(2)
	if host.Is4() {
		args.Uint32(protocolNumbers[transport], 0)
	} else {
		asks = 3
		for _, field := range []string{string(transport) + "6", "", ""} {
			args.String(field)
		}
	}
	err = r.visit(netip.AddrPortFrom(host, portmapperPort), "the portmapper", func(c *client) error {
		results, err := c.caller.Call(rpc.Portmapper, asks, procGetPort, args.Bytes())
		if err != nil {
			return err
		}
		if host.Is4() {
			port = uint16(results.AtMost(math.MaxUint16))
		} else {
			port = universalPort(results.String(maxAddress))
		}
		return results.Err()
	})
	switch {
	case err != nil:
		return 0, fmt.Errorf("the portmapper on %v: %w; give the server's port, as in nfs://HOST:2049/PATH", host, rootCause(err))
	case port == 0:
		return 0, fmt.Errorf("the portmapper on %v knows no %v version %d over %s; try another --vers or transport, or give the port", host, program, version, transport)
	}
	return port, nil
}

// universalPort reads the two bytes that end an address (RFC 5665, section 5.2.3). It is 0 for none.
func universalPort(address string) uint16 {
	var high, low uint8
	if _, err := fmt.Sscanf(lastFields(address, 2), "%d.%d", &high, &low); err != nil {
		return 0
	}
	return uint16(high)<<8 | uint16(low)
}

func lastFields(dotted string, count int) string {
	fields := strings.Split(dotted, ".")
	return strings.Join(fields[max(0, len(fields)-count):], ".")
}

// visit makes one call on a link of its own.
func (r *run) visit(address netip.AddrPort, label string, send func(*client) error) error {
	l, err := r.network.Dial(r.config.Transport, address, dialTimeout)
	if err != nil {
		return err
	}
	defer l.Close()
	c := newClient(l, r.config.Version)
	return c.plainly(label, func() error { return send(c) })
}

// rootCause drops the operation and the addresses from a socket's error.
func rootCause(err error) error {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return cmp.Or(errors.Unwrap(failed.Err), failed.Err)
	}
	return err
}
