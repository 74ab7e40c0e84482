// Package nfs2 is NFS version 2 (RFC 1094), as a codec over package adapter.
package nfs2

import (
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	procedure := func(name string, serve func(request)) rpc.Procedure {
		return backend.Procedure(name, func(r *nfsproc.Request) { serve(request{r}) })
	}
	// Section 2.2. ROOT and WRITECACHE take nothing and do nothing.
	return rpc.Service{Program: rpc.NFS, Version: 2, Procedures: []rpc.Procedure{
		0:  rpc.Null,
		1:  procedure("getattr", request.getAttr),
		2:  procedure("setattr", request.refuseChange),
		3:  {Name: "root", Serve: rpc.Null.Serve},
		4:  procedure("lookup", request.lookup),
		5:  procedure("readlink", request.readLink),
		6:  procedure("read", request.read),
		7:  {Name: "writecache", Serve: rpc.Null.Serve},
		8:  procedure("write", request.refuseChange),
		9:  procedure("create", request.refuseChange),
		10: procedure("remove", request.refuseChange),
		11: procedure("rename", request.refuseChange),
		12: procedure("link", request.refuseChange),
		13: procedure("symlink", request.refuseChange),
		14: procedure("mkdir", request.refuseChange),
		15: procedure("rmdir", request.refuseChange),
		16: procedure("readdir", request.readDir),
		17: procedure("statfs", request.statFS),
	}}
}
