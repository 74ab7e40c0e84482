package loadtest

import (
	"bytes"
	"hash/crc64"
	"net/netip"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// procedure is one of NFS, in both versions.
type procedure struct {
	v2             uint32
	changes, named bool
	// absent is the number of optional fields that follow a failure in version 3.
	absent int
	serve  func(*request) nfs.NFSStatus
}

var procedures = map[nfs.NFSProcedure]procedure{
	nfs.NFSProcedureGetAttr:  {v2: 1, serve: (*request).getAttr},
	nfs.NFSProcedureSetAttr:  {v2: 2, changes: true, absent: 2, serve: (*request).setAttr},
	nfs.NFSProcedureLookup:   {v2: 4, named: true, absent: 1, serve: (*request).lookup},
	nfs.NFSProcedureReadlink: {v2: 5, absent: 1, serve: (*request).readLink},
	nfs.NFSProcedureRead:     {v2: 6, absent: 1, serve: (*request).read},
	nfs.NFSProcedureWrite:    {v2: 8, changes: true, absent: 2, serve: (*request).write},
	nfs.NFSProcedureCreate:   {v2: 9, changes: true, named: true, absent: 2, serve: (*request).create},
	nfs.NFSProcedureRemove:   {v2: 10, changes: true, named: true, absent: 2, serve: (*request).remove},
	nfs.NFSProcedureRename:   {v2: 11, changes: true, named: true, absent: 4, serve: (*request).rename},
	nfs.NFSProcedureLink:     {v2: 12, changes: true, absent: 3, serve: (*request).link},
	nfs.NFSProcedureSymlink:  {v2: 13, changes: true, named: true, absent: 2, serve: (*request).symlink},
	nfs.NFSProcedureMkDir:    {v2: 14, changes: true, named: true, absent: 2, serve: (*request).mkdir},
	nfs.NFSProcedureRmDir:    {v2: 15, changes: true, named: true, absent: 2, serve: (*request).remove},
	nfs.NFSProcedureReadDir:  {v2: 16, absent: 1, serve: (*request).readDir},
	nfs.NFSProcedureFSInfo:   {absent: 1, serve: (*request).fsInfo},
	nfs.NFSProcedureCommit:   {absent: 2, serve: (*request).commit},
}

type cacheKey struct {
	from      netip.AddrPort
	xid       rpc.XID
	procedure nfs.NFSProcedure
	args      uint64
}

var checksums = crc64.MakeTable(crc64.ECMA)

func (s *Server) services() []rpc.Service {
	v2, v3 := make([]rpc.Procedure, nfs.NFSProcedureCommit+1), make([]rpc.Procedure, nfs.NFSProcedureCommit+1)
	for number, p := range procedures {
		v3[number].Serve = func(c *rpc.Call) (rpc.Outcome, error) { return s.serve(c, number, p) }
		v2[p.v2] = v3[number]
	}
	v2[0], v3[0] = rpc.Null, rpc.Null
	mount := []rpc.Procedure{nfs.MountProcMount: {Serve: s.mount}, nfs.MountProcUmnt: {Serve: s.unmount}}
	var services []rpc.Service
	if s.OnlyVersion != 3 {
		services = append(services, rpc.Service{Program: rpc.NFS, Version: 2, Procedures: v2}, rpc.Service{Program: rpc.Mount, Version: 1, Procedures: mount})
	}
	if s.OnlyVersion != 2 {
		services = append(services, rpc.Service{Program: rpc.NFS, Version: 3, Procedures: v3}, rpc.Service{Program: rpc.Mount, Version: 3, Procedures: mount})
	}
	return services
}

func (s *Server) mount(c *rpc.Call) (rpc.Outcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &request{Server: s, Call: c, v3: c.Version == 3}
	if r.name(); r.child != Export {
		c.Reply.Uint32(uint32(nfs.MountStatusErrNoEnt))
		return rpc.OK, nil
	}
	s.mounts++
	c.Reply.Uint32(uint32(nfs.MountStatusOk))
	r.putHandle(s.root)
	r.absent(1) // no flavours
	return rpc.OK, nil
}

func (s *Server) unmount(*rpc.Call) (rpc.Outcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mounts--
	return rpc.OK, nil
}

func (s *Server) serve(c *rpc.Call, number nfs.NFSProcedure, p procedure) (rpc.Outcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls++; s.RestartEvery > 0 && s.calls%s.RestartEvery == 0 {
		s.restart()
	}
	key := cacheKey{xid: c.XID, procedure: number, args: crc64.Checksum(c.Args.Rest(), checksums)}
	r := &request{Server: s, Call: c, v3: c.Version == 3}
	if r.node = r.handle(); p.named {
		r.name()
	}
	var action Action
	if s.Intercept != nil {
		action = s.Intercept(Call{s.calls, number, c.Peer.Addr, c.XID, r.path(), c.Args.Rest(), s.copies[key]})
		s.copies[key]++
	}
	switch {
	case action.Ignore:
	case action.Deny != nil:
		return "", action.Deny
	case action.Refuse != nfs.NFSStatusOk:
		r.fail(action.Refuse, p)
	case p.changes && (s.Uncached == nil || !s.Uncached(number)):
		r.runOnce(key, p)
	default:
		r.run(p)
	}
	if action.Ignore || action.LoseReply {
		return rpc.Ignored, nil
	}
	return rpc.OK, c.Args.Err()
}

func (r *request) runOnce(key cacheKey, p procedure) {
	if r.CacheByXID {
		key.args = 0
	}
	if r.CacheByPort {
		key.from = r.Peer.Addr
	}
	if reply, cached := r.replies[key]; cached {
		r.Reply.Fixed(reply)
		return
	}
	start := r.Reply.Len()
	r.run(p)
	r.replies[key] = bytes.Clone(r.Reply.Bytes()[start:])
}

func (r *request) run(p procedure) {
	start, status := r.Reply.Len(), nfs.NFSStatusStale
	if r.Reply.Uint32(uint32(nfs.NFSStatusOk)); r.node != nil {
		status = p.serve(r)
	}
	if status != nfs.NFSStatusOk {
		r.Reply.Truncate(start)
		r.fail(status, p)
	}
}

func (r *request) fail(status nfs.NFSStatus, p procedure) {
	r.Reply.Uint32(uint32(status))
	r.absent(p.absent)
}
