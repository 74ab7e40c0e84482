package nfs2

import (
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// ACLService returns version 2 of NFSACL. It has an ACCESS, without which a client would judge by the mode.
func ACLService(backend nfsproc.Backend) rpc.Service {
	return rpc.Service{Program: rpc.NFSACL, Version: 2, Procedures: []rpc.Procedure{
		0: rpc.Null,
		1: backend.Query("getacl", func(r *nfsproc.Request) { request{r}.getACL() }),
		2: change(backend, "setacl", request.setACL, request.confirmWithAttr),
		3: backend.Query("getattr", func(r *nfsproc.Request) { request{r}.getAttr() }),
		4: backend.Query("access", func(r *nfsproc.Request) { request{r}.access() }),
	}}
}

func (r request) getACL() {
	if node, lists, err := r.GetACLs(r.handle()); r.Reports(nfsstat.ForACL2(err)) {
		r.putAttr(node)
		r.PutACLs(node, lists)
	}
}

func (r request) setACL() {
	if node, err := r.SetACLs(r.handle()); r.Reports(nfsstat.ForACL2(err)) {
		r.putAttr(node)
	}
}

func (r request) access() {
	handle, asked := r.handle(), nfsproc.AccessBits(r.Args.Uint32())
	if node, granted, err := r.Access(handle); r.succeeds(err) {
		r.putAttr(node)
		r.Reply.Uint32(uint32(asked & granted))
	}
}
