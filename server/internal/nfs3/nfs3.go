// Package nfs3 is NFS version 3 (RFC 1813), as a codec over package adapter.
package nfs3

import (
	"strings"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

var procedures = map[nfs.NFSProcedure]func(request){
	nfs.NFSProcedureGetAttr:     request.getAttr,
	nfs.NFSProcedureSetAttr:     request.refuseChange,
	nfs.NFSProcedureLookup:      request.lookup,
	nfs.NFSProcedureAccess:      request.access,
	nfs.NFSProcedureReadlink:    request.readLink,
	nfs.NFSProcedureRead:        request.read,
	nfs.NFSProcedureWrite:       request.refuseChange,
	nfs.NFSProcedureCreate:      request.refuseChange,
	nfs.NFSProcedureMkDir:       request.refuseChange,
	nfs.NFSProcedureSymlink:     request.refuseChange,
	nfs.NFSProcedureMkNod:       request.refuseChange,
	nfs.NFSProcedureRemove:      request.refuseChange,
	nfs.NFSProcedureRmDir:       request.refuseChange,
	nfs.NFSProcedureRename:      request.refuseRename,
	nfs.NFSProcedureLink:        request.refuseLink,
	nfs.NFSProcedureReadDir:     request.readDir,
	nfs.NFSProcedureReadDirPlus: request.readDirPlus,
	nfs.NFSProcedureFSStat:      request.fsStat,
	nfs.NFSProcedureFSInfo:      request.fsInfo,
	nfs.NFSProcedurePathConf:    request.pathConf,
	nfs.NFSProcedureCommit:      request.refuseChange,
}

// Service returns the program.
func Service(backend nfsproc.Backend) rpc.Service {
	table := make([]rpc.Procedure, nfs.NFSProcedureCommit+1)
	table[nfs.NFSProcedureNull] = rpc.Null
	for number, serve := range procedures {
		table[number] = backend.Procedure(strings.ToLower(number.String()), func(r *nfsproc.Request) { serve(request{r}) })
	}
	return rpc.Service{Program: rpc.NFS, Version: 3, Procedures: table}
}
