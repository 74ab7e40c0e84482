package nfsproc

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/volume"
)

// AccessBits are the rights that ACCESS asks about (RFC 1813, section 3.3.4).
type AccessBits uint32

const (
	accessRead AccessBits = 1 << iota
	accessLookup
	accessModify
	accessExtend
	accessDelete
	accessExecute
)

// Access finds a handle's node, and what the caller may do with it.
func (r *Request) Access(handle []byte) (node adapter.Node, bits AccessBits, err error) {
	if node, err = r.Resolve(handle); err != nil {
		return node, 0, err
	}
	// Clients remember a denial, so none may come of an ACL that is only out of reach.
	if bits = r.granted(node); node.Attr.Xattrs.HasAny(volume.MayHaveAccessACL) && r.metOutage() {
		err = nfsstat.Error(nfs.NFSStatusJukebox)
	}
	return node, bits, err
}

func (r *Request) granted(node adapter.Node) (bits AccessBits) {
	has := node.Permissions(&r.Caller)
	grant := func(needs adapter.Permission, rights AccessBits) {
		if has.Has(needs) {
			bits |= rights
		}
	}
	grant(adapter.MayRead, accessRead)
	if node.Attr.Type == volume.Directory {
		grant(adapter.MayExecute, accessLookup)
		grant(adapter.MayExecute|adapter.MayWrite, accessModify|accessExtend|accessDelete)
	} else {
		grant(adapter.MayExecute, accessExecute)
		grant(adapter.MayWrite, accessModify|accessExtend)
	}
	return bits
}
