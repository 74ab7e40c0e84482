// Package auth decides who gets in, and as which user.
package auth

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/sockowner"
	"github.com/imgnfs/imgnfs/volume"
)

// firstUserPort is the lowest port that needs no privilege.
const firstUserPort = 1024

// AnyExport stands for the export of a call that names none that exists.
const AnyExport = ""

// Authorizer applies the current [Rules].
type Authorizer struct {
	exports     *adapter.Exports
	rules       atomic.Pointer[Rules]
	system      string
	servingUser int
	// privateTo is nil unless only one user and root are admitted.
	privateTo *volume.UID
	log       *clientLog
}

// New makes an authorizer.
func New(exports *adapter.Exports, rules Rules, logger *slog.Logger) *Authorizer {
	a := &Authorizer{exports: exports, system: runtime.GOOS, servingUser: os.Geteuid(), log: newClientLog(logger)}
	a.Replace(rules)
	return a
}

// Replace takes over the rules, which hold from the next call on. It returns the earlier ones.
func (a *Authorizer) Replace(rules Rules) *Rules { return a.rules.Swap(&rules) }

// Clients names those who are admitted to an export.
func (a *Authorizer) Clients(export string) []string { return a.rules.Load().clients(export) }

// Knows tells a client from an unlisted host, by address alone. Any user of a client may ping the server
// and ask for ports and exports, as mount and showmount do.
func (a *Authorizer) Knows(peer *rpc.Peer) bool {
	address := peer.Addr.Addr()
	if a.Lists(address, AnyExport) {
		return true
	}
	a.noteUnlisted(address, AnyExport)
	return false
}

// Lists reports whether a rule of the export is for the address.
func (a *Authorizer) Lists(address netip.Addr, export string) bool {
	return a.find(address, export, func(*access.Rule) bool { return true }) != nil
}

// find returns the address's rule for an export, if it is fit. For AnyExport, any fit one will do.
func (a *Authorizer) find(address netip.Addr, export string, fit func(*access.Rule) bool) *access.Rule {
	rules := a.rules.Load()
	try := func(export string) *access.Rule {
		if rule := rules.match(export, address); rule != nil && fit(rule) {
			return rule
		}
		return nil
	}
	if export != AnyExport || len(rules.ByExport) == 0 {
		return try(export)
	}
	for name := range rules.ByExport {
		if rule := try(name); rule != nil {
			return rule
		}
	}
	if len(rules.All) > 0 || address.IsLoopback() && slices.ContainsFunc(a.exports.List(), rules.omits) {
		return try(AnyExport)
	}
	return nil
}

// Peek is [Authorizer.Admit] without the log.
func (a *Authorizer) Peek(peer *rpc.Peer, export string) *access.Rule {
	return a.find(peer.Addr.Addr(), export, func(rule *access.Rule) bool { return a.trustsPort(rule, peer) })
}

func (a *Authorizer) trustsPort(rule *access.Rule, peer *rpc.Peer) bool {
	if isLocal(rule) {
		// A low port proves nothing here: ip_unprivileged_port_start may give those to every user.
		return a.IsOperator(peer)
	}
	return rule.Insecure || peer.Addr.Port() < firstUserPort
}

// AdmitsHighPorts reports whether a client needs no privileged port for an export.
func (a *Authorizer) AdmitsHighPorts(address netip.Addr, export string) bool {
	return a.find(address, export, func(rule *access.Rule) bool { return rule.Insecure || isLocal(rule) }) != nil
}

// SpeaksForHost reports whether a client's port is trusted by every export that the client may use.
func (a *Authorizer) SpeaksForHost(peer *rpc.Peer) bool {
	return isLocalDaemon(peer) || a.find(peer.Addr.Addr(), AnyExport, func(rule *access.Rule) bool { return !a.trustsPort(rule, peer) }) == nil
}

// Admit returns the rule under which a peer may reach an export's files, or nil.
func (a *Authorizer) Admit(peer *rpc.Peer, export string) *access.Rule {
	if rule := a.Peek(peer, export); rule != nil {
		return rule
	}
	address, cause := peer.Addr.Addr(), "it called from an unprivileged port"
	switch {
	case !a.Lists(address, export):
		a.noteUnlisted(address, export)
		return nil
	case a.privateTo != nil:
		a.Warn(address, "refused a socket that belongs to neither root nor the user of this private server")
		return nil
	case a.find(address, export, isLocal) != nil:
		cause = "its socket belongs to neither root nor the serving user"
	}
	a.noteRefusal(address, cause, a.rules.Load().remedy(export, fmt.Sprintf("%v(insecure)", address.WithZone(""))))
	return nil
}

func (a *Authorizer) noteUnlisted(address netip.Addr, export string) {
	a.noteRefusal(address, "it is not on the allow list", a.rules.Load().remedy(export, address.WithZone("").String()))
}

// IsOperator reports whether a peer is root or the serving user on this host. Where the system does
// not tell who owns a socket, every local user is.
func (a *Authorizer) IsOperator(peer *rpc.Peer) bool {
	if !peer.Addr.Addr().IsLoopback() {
		return false
	}
	if a.privateTo != nil {
		return a.ownsSocket(peer)
	}
	owner, err := peer.Owner(sockowner.Find)
	return errors.Is(err, errors.ErrUnsupported) || err == nil && (owner == 0 || owner == a.servingUser)
}

// MayRegister reports whether a peer may change the portmapper's table.
func (a *Authorizer) MayRegister(peer *rpc.Peer) bool {
	return isLocalDaemon(peer) || a.IsOperator(peer)
}

// isLocalDaemon reports whether a peer on this host has a port that takes privilege to bind. rpc.statd
// and sm-notify run as a user of their own, and show what they are in that way.
func isLocalDaemon(peer *rpc.Peer) bool {
	port := peer.Addr.Port()
	return peer.Addr.Addr().IsLoopback() && port < firstUserPort && sockowner.IsPrivileged(port)
}
