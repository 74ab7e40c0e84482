// Package nfs3 is NFS version 3 (RFC 1813), as a codec over package adapter.
//
// Clients hand a status to programs as an errno, so some go beyond the RFC's list for a procedure:
// PERM for a sticky directory, an immutable file or a device made without privilege, INVAL for a name
// or target that the volume cannot store, ISDIR from REMOVE, MLINK from MKDIR, and FBIG from SETATTR.
package nfs3

import (
	"strings"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

var queries = map[nfs.NFSProcedure]func(request){
	nfs.NFSProcedureGetAttr:     request.getAttr,
	nfs.NFSProcedureLookup:      request.lookup,
	nfs.NFSProcedureAccess:      request.access,
	nfs.NFSProcedureReadlink:    request.readLink,
	nfs.NFSProcedureRead:        request.read,
	nfs.NFSProcedureReadDir:     request.readDir,
	nfs.NFSProcedureReadDirPlus: request.readDirPlus,
	nfs.NFSProcedureFSStat:      request.fsStat,
	nfs.NFSProcedureFSInfo:      request.fsInfo,
	nfs.NFSProcedurePathConf:    request.pathConf,
	nfs.NFSProcedureCommit:      request.commit,
}

// change is a procedure, and how it answers a call of which only a receipt is left.
type change struct {
	serve   func(request)
	confirm func(request, adapter.Node)
}

func (c change) procedure(backend nfsproc.Backend, name string) rpc.Procedure {
	return backend.Change(name, func(r *nfsproc.Request) { c.serve(request{r}) },
		func(r *nfsproc.Request, n adapter.Node) { c.confirm(request{r}, n) })
}

var changes = map[nfs.NFSProcedure]change{
	nfs.NFSProcedureSetAttr: {request.setAttr, request.confirmChange},
	nfs.NFSProcedureWrite:   {request.write, request.confirmWrite},
	nfs.NFSProcedureCreate:  {request.create, request.confirmMake},
	nfs.NFSProcedureMkDir:   {request.mkdir, request.confirmMake},
	nfs.NFSProcedureSymlink: {request.symlink, request.confirmMake},
	nfs.NFSProcedureMkNod:   {request.mknod, request.confirmMake},
	nfs.NFSProcedureRemove:  {request.remove, request.confirmChange},
	nfs.NFSProcedureRmDir:   {request.rmdir, request.confirmChange},
	nfs.NFSProcedureRename:  {request.rename, request.confirmRename},
	nfs.NFSProcedureLink:    {request.link, request.confirmLink},
}

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	table := make([]rpc.Procedure, nfs.NFSProcedureCommit+1)
	table[nfs.NFSProcedureNull] = rpc.Null
	for number, serve := range queries {
		table[number] = backend.Query(strings.ToLower(number.String()), func(r *nfsproc.Request) { serve(request{r}) })
	}
	for number, c := range changes {
		table[number] = c.procedure(backend, strings.ToLower(number.String()))
	}
	table[nfs.NFSProcedureCommit].Brief = false
	return rpc.Service{Program: rpc.NFS, Version: 3, Procedures: table}
}
