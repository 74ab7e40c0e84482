package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
)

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
	err = r.visit(netip.AddrPortFrom(host, rpcbind.Port), "the portmapper", func(c *client) (err error) {
		port, err = rpcbind.Ask(c.caller, rpcbind.Mapping{Program: program, Version: version, Transport: transport, Addr: netip.AddrPortFrom(host, 0)})
		return err
	})
	switch {
	case errors.Is(err, rpcbind.ErrNotListed):
		return 0, fmt.Errorf("the portmapper on %v knows no %v version %d over %s; try another --vers or transport, or give the port", host, program, version, transport)
	case err != nil:
		return 0, fmt.Errorf("the portmapper on %v: %w; give the server's port, as in nfs://HOST:2049/PATH", host, rootCause(err))
	}
	return port, nil
}

// visit makes one call on a link of its own.
func (r *run) visit(address netip.AddrPort, label string, send func(*client) error) error {
	l, err := r.network.Dial(r.config.Transport, address, dialTimeout)
	if err != nil {
		return err
	}
	defer l.Close()
	c := newClient(l, r.config.Version)
	return c.callUnjudged(label, func() error { return send(c) })
}

// rootCause drops the operation and the addresses from a socket's error.
func rootCause(err error) error {
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return cmp.Or(errors.Unwrap(failed.Err), failed.Err)
	}
	return err
}
