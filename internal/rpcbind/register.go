package rpcbind

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

const (
	rpcbindVersion = 3
	rpcbindTimeout = 2 * time.Second
	// rpcbindSocket is the only way by which most builds of rpcbind take registrations.
	rpcbindSocket = "/var/run/rpcbind.sock"
)

// ErrNoPortmapper means that nothing listens on this host's port 111.
var ErrNoPortmapper = errors.New("no portmapper is running")

// Register adds all the mappings to the host's portmapper, or none. It leaves another server's
// entries alone, since a client that mixed two servers' MOUNT and NFS would get stale handles.
func Register(mappings []Mapping) error {
	client, err := dial()
	if err != nil {
		return err
	}
	defer client.Close()
	existing, err := dump(client)
	if err != nil {
		return fmt.Errorf("the portmapper does not answer: %w", err)
	}
	for _, other := range existing {
		// An entry for the very socket that we hold was left by a server that was killed.
		ours := slices.ContainsFunc(mappings, func(m Mapping) bool { return m.Addr == other.Addr })
		if !ours && slices.ContainsFunc(mappings, func(m Mapping) bool { return m.Program == other.Program }) {
			return fmt.Errorf("the portmapper lists another %v server on port %d (if that is gone, remove it with 'rpcinfo -d %d %d')",
				other.Program, other.Addr.Port(), uint32(other.Program), other.Version)
		}
	}
	for i, m := range mappings {
		if slices.ContainsFunc(existing, m.SameService) || slices.ContainsFunc(mappings[:i], m.SameService) {
			continue
		}
		// A portmapper without IPv6 is still of use.
		if err := change(client, ProcSet, m); err != nil && m.Addr.Addr().Is4() {
			return errors.Join(fmt.Errorf("the portmapper refused to list this server: %w", err), withdraw(client, mappings))
		}
	}
	return nil
}

// Unregister removes those of the mappings that still point at this server.
func Unregister(mappings []Mapping) error {
	client, err := dial()
	if errors.Is(err, ErrNoPortmapper) {
		return nil
	}
	defer client.Close()
	return withdraw(client, mappings)
}

func withdraw(client *rpc.Client, mappings []Mapping) error {
	existing, err := dump(client)
	for _, m := range existing {
		if err == nil && slices.Contains(mappings, m) {
			err = change(client, ProcUnset, m)
		}
	}
	return err
}

func dial() (*rpc.Client, error) {
	address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), Port)
	conn, err := net.DialTimeout("tcp", address.String(), rpcbindTimeout)
	if err != nil {
		return nil, ErrNoPortmapper
	}
	// The port comes first: in a container, the socket may lead to another network's rpcbind.
	if local, err := net.DialTimeout("unix", rpcbindSocket, rpcbindTimeout); err == nil {
		_ = conn.Close()
		conn = local
	}
	return rpc.NewClient(conn, rpcbindTimeout), nil
}

func dump(client *rpc.Client) ([]Mapping, error) {
	reply, err := client.Call(rpc.Portmapper, rpcbindVersion, ProcDump, nil)
	if err != nil {
		return nil, err
	}
	var mappings []Mapping
	for reply.Bool() {
		if m, _ := Decode(reply); m.Transport != "" {
			mappings = append(mappings, m)
		}
	}
	return mappings, reply.Err()
}

func change(client *rpc.Client, procedure uint32, m Mapping) error {
	var args xdr.Encoder
	m.Encode(&args)
	reply, err := client.Call(rpc.Portmapper, rpcbindVersion, procedure, args.Bytes())
	if err == nil && !reply.Bool() {
		return fmt.Errorf("%v version %d on %s was not accepted", m.Program, m.Version, m.NetID())
	}
	return err
}
