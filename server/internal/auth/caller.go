package auth

import (
	"math"
	"os"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/volume"
)

// windowsAnonymous is -2, the id that Windows sends for a user who is mapped to none.
const windowsAnonymous = math.MaxUint32 - 1

// Caller returns the user that a call acts as under a rule. Its groups reuse the storage, which may be nil.
func (a *Authorizer) Caller(c *rpc.Call, rule *access.Rule, storage []volume.GID) adapter.Caller {
	claim := &c.Credential
	caller := adapter.Caller{
		UID: volume.UID(claim.UID), GID: volume.GID(claim.GID), Groups: storage[:0],
		ReadOnly: rule.ReadOnly, Normalize: a.normalizes(c.Peer, rule),
	}
	for _, group := range claim.Groups {
		caller.Groups = append(caller.Groups, volume.GID(group))
	}
	switch {
	case claim.Flavor != nfs.AuthFlavorUnix || rule.AllSquash:
		caller.UID, caller.GID = rule.Anonymous()
		caller.Groups = nil
	case isLocal(rule) && caller.UID == a.servingUID():
		caller.UID, caller.RealUID = 0, caller.UID
	case !rule.NoRootSquash:
		squashRoot(&caller, rule)
	}
	return caller
}

// SoleCaller returns the one user that all of a peer's calls act as, for a core that sees no credentials.
func (a *Authorizer) SoleCaller(peer *rpc.Peer, rule *access.Rule) adapter.Caller {
	caller := adapter.Caller{ReadOnly: rule.ReadOnly, Normalize: a.normalizes(peer, rule)}
	switch {
	case rule.AllSquash:
		caller.UID, caller.GID = rule.Anonymous()
	case isLocal(rule) && a.servingUser > 0:
		caller.RealUID, caller.GID = a.servingUID(), volume.GID(os.Getegid())
	}
	return caller
}

// servingUID is what this host's client claims for the user who runs the server.
func (a *Authorizer) servingUID() volume.UID {
	if a.privateTo != nil {
		return *a.privateTo
	}
	if a.system == "windows" {
		return windowsAnonymous
	}
	return volume.UID(a.servingUser)
}

// normalizes is the default only where the client is known to be macOS, which asks in NFD for what others
// stored in NFC. Any other client would overwrite one file with its twin.
func (a *Authorizer) normalizes(peer *rpc.Peer, rule *access.Rule) bool {
	return !rule.NoNormalize && (rule.Normalize || a.system == "darwin" && peer.Addr.Addr().IsLoopback())
}

// squashRoot takes away root's group as well as root, as exports(5) does.
func squashRoot(caller *adapter.Caller, rule *access.Rule) {
	anonUID, anonGID := rule.Anonymous()
	squash := func(gid volume.GID) volume.GID {
		if gid == 0 {
			return anonGID
		}
		return gid
	}
	if caller.UID == 0 {
		caller.UID = anonUID
	}
	caller.GID = squash(caller.GID)
	for i, gid := range caller.Groups {
		caller.Groups[i] = squash(gid)
	}
}
