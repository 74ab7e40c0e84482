package auth

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/sockowner"
	"github.com/imgnfs/imgnfs/volume"
)

// KeepPrivateTo admits only one user and root. It must be called before any call is served.
func (a *Authorizer) KeepPrivateTo(user volume.UID) { a.privateTo = &user }

// Excludes reports whether a call from an admitted socket is made for another user than those of a private
// server. The kernel sends every user's calls through one socket, and says truly whose each is.
//
// GETATTR is left to all. Others get no further than the mount's top, and if they cannot have its attributes,
// Linux tells them that it is stale.
func (a *Authorizer) Excludes(c *rpc.Call) bool {
	if a.privateTo == nil || c.Program == rpc.NFS && c.Procedure == uint32(nfs.NFSProcedureGetAttr) {
		return false
	}
	user := volume.UID(c.Credential.UID)
	return c.Credential.Flavor != nfs.AuthFlavorUnix || user != 0 && user != *a.privateTo
}

func (a *Authorizer) ownsSocket(peer *rpc.Peer) bool {
	owner, err := peer.Owner(sockowner.Prove)
	return err == nil && (owner == 0 || volume.UID(owner) == *a.privateTo)
}
