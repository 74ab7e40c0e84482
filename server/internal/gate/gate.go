// Package gate decides who gets in, and as which user.
package gate

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/volume"
)

// firstUserPort is the lowest port that needs no privilege.
const firstUserPort = 1024

// localRules hold when none are given.
var localRules = []access.Rule{
	{Clients: netip.MustParsePrefix("127.0.0.0/8"), NoRootSquash: true, AnonUID: access.Nobody, AnonGID: access.Nobody},
	{Clients: netip.MustParsePrefix("::1/128"), NoRootSquash: true, AnonUID: access.Nobody, AnonGID: access.Nobody},
}

// Gate applies one list of rules.
type Gate struct {
	rules []access.Rule
	// local is set under localRules, where the serving user is as good as root.
	local       bool
	servingUser int
	refusals    *refusalLog
}

// New makes a gate. With no rules it admits only this host.
func New(rules []access.Rule, logger *slog.Logger) *Gate {
	g := &Gate{rules: slices.Clone(rules), servingUser: os.Geteuid(), refusals: newRefusalLog(logger)}
	if len(rules) == 0 {
		g.rules, g.local = localRules, true
	}
	return g
}

// Clients names those who are admitted.
func (g *Gate) Clients() []string {
	var clients []string
	for _, rule := range g.rules {
		clients = append(clients, rule.Client())
	}
	return clients
}

// Knows tells a client from a stranger, by address alone. Any user of a client may ping the server
// and ask for ports and exports, as mount and showmount do.
func (g *Gate) Knows(peer *rpc.Peer) bool { return g.ruleFor(peer) != nil }

func (g *Gate) ruleFor(peer *rpc.Peer) *access.Rule {
	address := peer.Addr.Addr()
	rule := access.Match(g.rules, address)
	if rule == nil {
		g.refusals.note(address, "it is not on the allow list", fmt.Sprintf("--allow %v", address.WithZone("")))
	}
	return rule
}

// Admit returns the rule under which a peer may reach files, or nil.
func (g *Gate) Admit(peer *rpc.Peer) *access.Rule {
	rule := g.ruleFor(peer)
	if rule == nil || g.trustsPort(rule, peer) {
		return rule
	}
	cause := "it called from an unprivileged port"
	if g.local {
		cause = "its socket belongs to neither root nor the serving user"
	}
	g.refusals.note(peer.Addr.Addr(), cause, fmt.Sprintf("--allow '%v(insecure)'", peer.Addr.Addr().WithZone("")))
	return nil
}

// Peek is [Gate.Admit] without the log, for a peer that has not asked for a file yet.
func (g *Gate) Peek(peer *rpc.Peer) *access.Rule {
	if rule := access.Match(g.rules, peer.Addr.Addr()); rule != nil && g.trustsPort(rule, peer) {
		return rule
	}
	return nil
}

func (g *Gate) trustsPort(rule *access.Rule, peer *rpc.Peer) bool {
	return rule.Insecure || peer.Addr.Port() < firstUserPort || g.local && g.IsOperator(peer)
}

// IsOperator reports whether a peer is root or the serving user on this host. Where the system does
// not tell who owns a socket, every local user is.
func (g *Gate) IsOperator(peer *rpc.Peer) bool {
	if !peer.Addr.Addr().IsLoopback() {
		return false
	}
	if peer.Addr.Port() < firstUserPort {
		return true
	}
	owner, err := peer.Owner()
	return errors.Is(err, errors.ErrUnsupported) || err == nil && (owner == 0 || owner == g.servingUser)
}

// Caller returns the user that a call acts as, unless it is refused.
func (g *Gate) Caller(c *rpc.Call) (adapter.Caller, bool) {
	rule := g.Admit(c.Peer)
	if rule == nil {
		return adapter.Caller{}, false
	}
	claim := &c.Credential
	caller := adapter.Caller{UID: claim.UID, GID: claim.GID, Groups: claim.Groups, ReadOnly: rule.ReadOnly}
	switch {
	case claim.Flavor != nfs.AuthFlavorUnix || rule.AllSquash:
		caller.UID, caller.GID, caller.Groups = rule.AnonUID, rule.AnonGID, nil
	case g.local && int64(claim.UID) == int64(g.servingUser):
		caller.UID = 0
	case !rule.NoRootSquash:
		squashRoot(&caller, rule)
	}
	return caller, true
}

// squashRoot takes away root's group as well as root, as exports(5) does.
func squashRoot(caller *adapter.Caller, rule *access.Rule) {
	squash := func(gid volume.GID) volume.GID {
		if gid == 0 {
			return rule.AnonGID
		}
		return gid
	}
	if caller.UID == 0 {
		caller.UID = rule.AnonUID
	}
	caller.GID = squash(caller.GID)
	for i, gid := range caller.Groups {
		caller.Groups[i] = squash(gid)
	}
}
