// Package callback calls programs on a client. It dials only the address that it is given, and takes
// nothing but a port from that address's portmapper.
package callback

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/portmap"
)

// Timeout bounds each step of a call.
const Timeout = 3 * time.Second

// The ports that only root can bind, less the well-known ones.
const firstReservedPort, lastReservedPort = 665, 1023

// Target is a program on a client.
type Target struct {
	Addr netip.Addr
	// From is the address by which the client knows the server. It ignores calls from any other.
	From      netip.Addr
	Transport rpc.Transport
	Program   rpc.Program
	Version   rpc.Version
	// Reserved asks for a reserved source port, if the server may have one.
	Reserved bool
}

// Dialer finds programs.
type Dialer struct {
	// PortmapPort is where clients' portmappers listen. Zero means 111.
	PortmapPort uint16
	// Registrations are the programs that have registered with this server's own portmapper. The lock
	// manager of a client on this host is found only there.
	Registrations *portmap.Registrations
}

// Conn is a connection to a target. It closes when its context ends.
type Conn struct {
	client *rpc.Client
	target Target
	stop   func() bool
}

// Dial looks a target up and connects to it.
func (d *Dialer) Dial(ctx context.Context, target Target) (*Conn, error) {
	port, err := d.locate(ctx, target)
	if err != nil {
		return nil, err
	}
	return connect(ctx, target, port)
}

// Call is Dial, one call and Close.
func (d *Dialer) Call(ctx context.Context, target Target, procedure uint32, args []byte) (*xdr.Decoder, error) {
	conn, err := d.Dial(ctx, target)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Call(procedure, args)
}

func (d *Dialer) locate(ctx context.Context, target Target) (uint16, error) {
	want := rpcbind.Mapping{Program: target.Program, Version: target.Version, Transport: target.Transport, Addr: netip.AddrPortFrom(target.Addr, 0)}
	if target.Addr.IsLoopback() || target.Addr == target.From {
		if port, found := d.Registrations.Port(want); found {
			return port, nil
		}
	}
	conn, err := connect(ctx, target, cmp.Or(d.PortmapPort, rpcbind.Port))
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	return rpcbind.Ask(conn.client, want)
}

func connect(ctx context.Context, target Target, port uint16) (*Conn, error) {
	dialFrom := func(source uint16) (net.Conn, error) {
		from, dialer := netip.AddrPortFrom(target.From, source), net.Dialer{Timeout: Timeout}
		if from.Addr().IsLinkLocalUnicast() {
			from = netip.AddrPortFrom(target.From.WithZone(target.Addr.Zone()), source)
		}
		if dialer.LocalAddr = net.UDPAddrFromAddrPort(from); target.Transport == rpc.TCP {
			dialer.LocalAddr = net.TCPAddrFromAddrPort(from)
		}
		return dialer.DialContext(ctx, string(target.Transport), netip.AddrPortFrom(target.Addr, port).String())
	}
	var socket net.Conn
	var err error
	for source := uint16(lastReservedPort); target.Reserved && socket == nil && source >= firstReservedPort; source-- {
		socket, _ = dialFrom(source)
	}
	if socket == nil {
		if socket, err = dialFrom(0); err != nil {
			return nil, err
		}
	}
	client := rpc.NewClient(socket, Timeout)
	client.Credential.Flavor = nfs.AuthFlavorUnix
	return &Conn{client, target, context.AfterFunc(ctx, func() { _ = socket.Close() })}, nil
}

// Call waits for the reply.
func (c *Conn) Call(procedure uint32, args []byte) (*xdr.Decoder, error) {
	return c.client.Call(c.target.Program, c.target.Version, procedure, args)
}

// Send is for a procedure that may have no reply.
func (c *Conn) Send(procedure uint32, args []byte) error {
	return c.client.Send(c.target.Program, c.target.Version, procedure, args)
}

// Close closes the connection.
func (c *Conn) Close() {
	c.stop()
	_ = c.client.Close()
}

// Retry calls attempt, with growing pauses, until it reports that it is done or the context ends.
func Retry(ctx context.Context, attempt func(n int) (done bool)) {
	const firstPause, longestPause = 250 * time.Millisecond, 4 * time.Second
	for n, pause := 0, firstPause; ctx.Err() == nil && !attempt(n); n, pause = n+1, min(2*pause, longestPause) {
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}
