package nfsproc

import (
	"github.com/imgnfs/imgnfs/adapter"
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

// Granted is what the caller may do with a node.
func (r *Request) Granted(node adapter.Node) (bits AccessBits) {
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
