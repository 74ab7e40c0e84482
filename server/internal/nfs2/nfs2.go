// Package nfs2 is NFS version 2 (RFC 1094), as a codec over package adapter.
package nfs2

import (
	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	query := func(name string, serve func(request)) rpc.Procedure {
		return backend.Query(name, func(r *nfsproc.Request) { serve(request{r}) })
	}
	// Section 2.2. ROOT and WRITECACHE take nothing and do nothing.
	return rpc.Service{Program: rpc.NFS, Version: 2, Procedures: []rpc.Procedure{
		0:  rpc.Null,
		1:  query("getattr", request.getAttr),
		2:  change(backend, "setattr", request.setAttr, request.confirmWithAttr),
		3:  {Name: "root", Serve: rpc.Null.Serve},
		4:  query("lookup", request.lookup),
		5:  query("readlink", request.readLink),
		6:  query("read", request.read),
		7:  {Name: "writecache", Serve: rpc.Null.Serve},
		8:  change(backend, "write", request.write, request.confirmWithAttr),
		9:  change(backend, "create", request.create, request.confirmMake),
		10: change(backend, "remove", request.remove, request.confirm),
		11: change(backend, "rename", request.rename, request.confirm),
		12: change(backend, "link", request.link, request.confirm),
		13: change(backend, "symlink", request.symlink, request.confirm),
		14: change(backend, "mkdir", request.mkdir, request.confirmMake),
		15: change(backend, "rmdir", request.rmdir, request.confirm),
		16: query("readdir", request.readDir),
		17: query("statfs", request.statFS),
	}}
}

func change(backend nfsproc.Backend, name string, serve func(request), confirm func(request, adapter.Node)) rpc.Procedure {
	return backend.Change(name, func(r *nfsproc.Request) { serve(request{r}) },
		func(r *nfsproc.Request, n adapter.Node) { confirm(request{r}, n) })
}
