package nfs3

import (
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// ACLService returns version 3 of NFSACL, which has this version's handles, attributes and statuses.
func ACLService(backend nfsproc.Backend) rpc.Service {
	return rpc.Service{Program: rpc.NFSACL, Version: 3, Procedures: []rpc.Procedure{
		0: rpc.Null,
		1: backend.Query("getacl", func(r *nfsproc.Request) { request{r}.getACL() }),
		2: change{request.setACL, request.confirmSetACL}.procedure(backend, "setacl"),
	}}
}

func (r request) getACL() {
	if node, lists, err := r.GetACLs(r.handle()); r.succeedsOn(node, err) {
		r.PutACLs(node, lists)
	}
}

func (r request) setACL() { r.succeedsOn(r.SetACLs(r.handle())) }
