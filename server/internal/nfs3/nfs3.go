// Package nfs3 is NFS version 3 (RFC 1813), as a codec over package adapter.
//
// Clients hand a status to programs as an errno, so some go beyond the RFC's list for a procedure:
// PERM for a sticky directory, an immutable file or a device made without privilege, INVAL for a name
// or target that the volume cannot store, ISDIR from REMOVE, MLINK from MKDIR, and FBIG from SETATTR.
package nfs3

import (
	"strings"

	nfs "github.com/willscott/go-nfs"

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

var changes = map[nfs.NFSProcedure]func(request){
	nfs.NFSProcedureSetAttr: request.setAttr,
	nfs.NFSProcedureWrite:   request.write,
	nfs.NFSProcedureCreate:  request.create,
	nfs.NFSProcedureMkDir:   request.mkdir,
	nfs.NFSProcedureSymlink: request.symlink,
	nfs.NFSProcedureMkNod:   request.mknod,
	nfs.NFSProcedureRemove:  request.remove,
	nfs.NFSProcedureRmDir:   request.rmdir,
	nfs.NFSProcedureRename:  request.rename,
	nfs.NFSProcedureLink:    request.link,
}

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	table := make([]rpc.Procedure, nfs.NFSProcedureCommit+1)
	table[nfs.NFSProcedureNull] = rpc.Null
	for number, serve := range queries {
		table[number] = backend.Query(strings.ToLower(number.String()), func(r *nfsproc.Request) { serve(request{r}) })
	}
	for number, serve := range changes {
		table[number] = backend.Change(strings.ToLower(number.String()), func(r *nfsproc.Request) { serve(request{r}) })
	}
	table[nfs.NFSProcedureCommit].Brief = false
	return rpc.Service{Program: rpc.NFS, Version: 3, Procedures: table}
}
