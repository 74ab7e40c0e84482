// Package nfs2 is NFS version 2 (RFC 1094), as a codec over package adapter.
package nfs2

import (
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	query := func(name string, serve func(request)) rpc.Procedure {
		return backend.Query(name, func(r *nfsproc.Request) { serve(request{r}) })
	}
	change := func(name string, serve func(request)) rpc.Procedure {
		return backend.Change(name, func(r *nfsproc.Request) { serve(request{r}) })
	}
	// Section 2.2. ROOT and WRITECACHE take nothing and do nothing.
	return rpc.Service{Program: rpc.NFS, Version: 2, Procedures: []rpc.Procedure{
		0:  rpc.Null,
		1:  query("getattr", request.getAttr),
		2:  change("setattr", request.setAttr),
		3:  {Name: "root", Serve: rpc.Null.Serve},
		4:  query("lookup", request.lookup),
		5:  query("readlink", request.readLink),
		6:  query("read", request.read),
		7:  {Name: "writecache", Serve: rpc.Null.Serve},
		8:  change("write", request.write),
		9:  change("create", request.create),
		10: change("remove", request.remove),
		11: change("rename", request.rename),
		12: change("link", request.link),
		13: change("symlink", request.symlink),
		14: change("mkdir", request.mkdir),
		15: change("rmdir", request.rmdir),
		16: query("readdir", request.readDir),
		17: query("statfs", request.statFS),
	}}
}
