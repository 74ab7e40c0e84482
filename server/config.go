package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/rules"
	"github.com/imgnfs/imgnfs/volume"
)

// DefaultAddress is NFS's own port, on loopback.
const DefaultAddress = "127.0.0.1:2049"

// DefaultReplyCache is the number of replies that are kept for retransmissions, at about 400 bytes each.
const DefaultReplyCache = 1 << 16

// Core is an implementation of the protocol.
type Core string

// The cores.
const (
	// Native is the default: both versions, on TCP and UDP.
	Native Core = "native"
	// GoNFS is the go-nfs library over [adapter.Exports.Handler]: version 3 on TCP. It sees no
	// credentials, so it cannot tell one user of a client from another.
	GoNFS Core = "go-nfs"
)

// ErrNeedsRules means that the address reaches beyond this host, and no rule says who is welcome.
var ErrNeedsRules = errors.New("listening beyond loopback needs a list of allowed clients")

// Config says what to serve, where and to whom. Only Exports is required.
type Config struct {
	Exports *adapter.Exports
	// Address is HOST:PORT, by default [DefaultAddress]. Port 0 picks a free one. The wildcard and
	// loopback addresses each listen on IPv4 and, where the host has it, IPv6.
	Address string
	// Allow admits clients to every export, and replaces the default of serving this host only.
	Allow []access.Rule
	// ExportRules admit clients to single exports, by name, and come before Allow. An export with an
	// entry here is not served to this host by default.
	ExportRules map[string][]access.Rule
	// PrivateTo admits only that user of this host, who gets root's rights, and root. Other users are
	// refused through a mount too, though the kernel's socket is root's. It needs the native core and no
	// rules, and admits nobody on a system other than Linux, macOS and FreeBSD.
	PrivateTo *volume.UID
	// Resolver finds the addresses of the rules' host names. Nil means the system's.
	Resolver access.Resolver
	Core     Core
	// Portmap registers with the host's portmapper or, if there is none, runs one on port 111.
	Portmap bool
	// ReplyCache is the number of replies to keep, so that a change that is sent twice is made once.
	// Zero means [DefaultReplyCache], or fewer where memory is short, and a negative number none. Only the native
	// core has the cache.
	ReplyCache int
	// NoReceipts keeps the cache in memory alone, as suits a server whose clients end with it. Otherwise each volume
	// also commits as many receipts, so that a change is made once even across a crash.
	NoReceipts bool
	// LockDir keeps the list of clients that hold locks, so that they can reclaim them after a restart.
	// Nothing is written until a client locks. Without it, locks are granted and end with the server.
	LockDir string
	// Grace is how long new locks wait after a restart, if any were held. Zero means [DefaultGrace].
	Grace time.Duration
	// Metrics, if set, counts calls and connections.
	Metrics *metrics.Metrics
	// Logger is told of refused clients and failed calls. Nil means slog's default.
	Logger *slog.Logger

	// clientPortmapPort lets tests play a client without port 111.
	clientPortmapPort uint16
}

// Check finds the faults that [Start] would, short of opening a socket.
func (c Config) Check(ctx context.Context) error {
	_, err := c.plan(ctx)
	return err
}

// plan is a valid configuration with its names looked up.
type plan struct {
	hosts []host
	port  uint16
	rules auth.Rules
}

func (c Config) plan(ctx context.Context) (p plan, err error) {
	p.hosts, p.port, err = parseAddress(cmp.Or(c.Address, DefaultAddress))
	switch {
	case err != nil:
	case c.Exports == nil:
		err = errors.New("the configuration has no exports")
	case len(c.Allow)+len(c.ExportRules) == 0 && slices.ContainsFunc(p.hosts, func(h host) bool { return !h.addr.IsLoopback() }):
		err = ErrNeedsRules
	case c.Grace < 0:
		err = errors.New("the grace period cannot be negative")
	case c.Core != "" && c.Core != Native && c.Core != GoNFS:
		err = fmt.Errorf("there is no core %q; use %s or %s", c.Core, Native, GoNFS)
	default:
		p.rules, err = c.rules(ctx)
	}
	return p, err
}

// rules returns a copy that has addresses for host names.
func (c Config) rules(ctx context.Context) (auth.Rules, error) {
	if c.PrivateTo != nil && (len(c.Allow)+len(c.ExportRules) > 0 || c.Core == GoNFS) {
		return auth.Rules{}, errors.New("a private server has the native core, and no list of clients")
	}
	all, err := rules.Resolve(ctx, c.Resolver, c.Allow)
	if err != nil {
		return auth.Rules{}, err
	}
	resolved := auth.Rules{All: all, ByExport: make(map[string][]access.Rule)}
	for name, own := range c.ExportRules {
		if name == "" || auth.NameIn(name) != name {
			return auth.Rules{}, fmt.Errorf("%q is not an export's name; rules go by the name alone, with no slash", name)
		}
		if resolved.ByExport[name], err = rules.Resolve(ctx, c.Resolver, own); err != nil {
			return auth.Rules{}, fmt.Errorf("export %q: %w", name, err)
		}
	}
	if c.Core == GoNFS {
		err = checkGoNFSRules(resolved)
	}
	return resolved, err
}
