// Package mount is the MOUNT protocol: version 1 (RFC 1094, appendix A), version 3 (RFC 1813,
// appendix I), and Sun's version 2, which is version 1 and PATHCONF.
package mount

import (
	"errors"
	"net/netip"
	"path"
	"slices"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/exportlimit"
	"github.com/imgnfs/imgnfs/volume"
)

type program struct {
	exports *adapter.Exports
	auth    *auth.Authorizer
	limiter *exportlimit.Limiter
	mounts  *Table
}

// Services returns the three versions, which share one list of mounts.
func Services(exports *adapter.Exports, authorizer *auth.Authorizer, l *exportlimit.Limiter, mounts *Table) []rpc.Service {
	p := &program{exports: exports, auth: authorizer, limiter: l, mounts: mounts}
	v3 := []rpc.Procedure{
		nfs.MountProcNull: rpc.Null,
		// Windows floods a server that refuses it in any other way.
		nfs.MountProcMount:   {Name: "mnt", Serve: p.mount, AuthorizesItself: true},
		nfs.MountProcDump:    {Name: "dump", Serve: p.dump},
		nfs.MountProcUmnt:    {Name: "umnt", Serve: p.unmount},
		nfs.MountProcUmntAll: {Name: "umntall", Serve: p.unmountAll},
		nfs.MountProcExport:  {Name: "export", Serve: p.export},
	}
	v1 := slices.Concat(v3, []rpc.Procedure{{Name: "exportall", Serve: p.export}})
	v2 := slices.Concat(v1, []rpc.Procedure{{Name: "pathconf", Serve: p.pathConf}})
	return []rpc.Service{
		{Program: rpc.Mount, Version: 1, Procedures: v1},
		{Program: rpc.Mount, Version: 2, Procedures: v2},
		{Program: rpc.Mount, Version: 3, Procedures: v3},
	}
}

// errBusy gets no reply. MOUNT has no way to say "later", but its clients send again.
var errBusy = errors.New("the export is busy")

// find reads a path, and returns the directory that it leads this caller to.
func (p *program) find(c *rpc.Call, permit *exportlimit.Permit) (string, adapter.Node, error) {
	asked := c.Args.String(nfs.MntPathLen)
	export, address := auth.NameIn(asked), c.Peer.Addr.Addr()
	// In this order, since an export is there before it stops being expected.
	expected := p.exports.Expects(export)
	exists := p.exports.Named(export) != nil
	if !exists && !p.auth.Lists(address, export) {
		// Only the log tells this from a refusal, so that a client cannot learn the names of others' exports.
		if p.auth.Knows(c.Peer) {
			p.noteNoExport(address, export)
		}
		return "", adapter.Node{}, volume.ErrAccess
	}
	rule := p.auth.Admit(c.Peer, export)
	if rule == nil || p.auth.Excludes(c) || c.Args.Err() != nil {
		return "", adapter.Node{}, volume.ErrAccess
	}
	if !exists && expected {
		return "", adapter.Node{}, errBusy
	}
	if !exists {
		p.noteNoExport(address, export)
		return "", adapter.Node{}, volume.ErrNotExist
	}
	if !p.limiter.Acquire(permit, c, export) {
		return "", adapter.Node{}, errBusy
	}
	caller := p.auth.Caller(c, rule, nil)
	dir, err := p.exports.MountForClient(&caller, asked)
	if errors.Is(err, disk.ErrUnavailable) {
		return "", adapter.Node{}, errBusy
	}
	if err != nil {
		p.auth.Warn(address, "a client cannot mount a directory", "path", printable.Text(asked), "cause", err)
	}
	return asked, dir, err
}

func (p *program) noteNoExport(client netip.Addr, name string) {
	p.auth.Warn(client, "a client cannot mount: there is no export of that name", "name", printable.Text(name))
}

func (p *program) mount(c *rpc.Call) (rpc.Outcome, error) {
	var permit exportlimit.Permit
	defer permit.Release()
	asked, dir, err := p.find(c, &permit)
	if errors.Is(err, errBusy) {
		return rpc.Ignored, nil
	}
	status := nfsstat.ForMount(err)
	c.Reply.Uint32(uint32(status))
	if err == nil {
		p.mounts.add(entryFor(c, asked))
		if handle := dir.Handle(); c.Version < 3 {
			c.Reply.Fixed(handle[:])
		} else {
			c.Reply.Opaque(handle[:])
			// Linux takes the first flavour that it knows.
			c.Reply.Uint32(2, uint32(nfs.AuthFlavorUnix), uint32(nfs.AuthFlavorNull))
		}
	}
	return rpc.Outcome(nfsstat.Name(nfs.NFSStatus(status))), c.Args.Err()
}

func entryFor(c *rpc.Call, asked string) entry {
	return entry{c.Peer.Addr.Addr(), auth.NameIn(asked), path.Clean("/" + asked)}
}

func (p *program) unmount(c *rpc.Call) (rpc.Outcome, error) {
	gone := entryFor(c, c.Args.String(nfs.MntPathLen))
	if err := c.Args.Err(); err != nil {
		return "", err
	}
	return p.forget(c, func(e entry) bool { return e == gone })
}

func (p *program) unmountAll(c *rpc.Call) (rpc.Outcome, error) {
	return p.forget(c, func(e entry) bool { return e.client == c.Peer.Addr.Addr() })
}

func (p *program) forget(c *rpc.Call, match func(entry) bool) (rpc.Outcome, error) {
	if p.auth.Admit(c.Peer, auth.AnyExport) == nil {
		return "", rpc.ErrTooWeak
	}
	p.mounts.remove(match)
	return rpc.OK, nil
}

// putList appends as much of a list as the transport can carry.
func putList[T any](c *rpc.Call, items []T, put func(T)) (rpc.Outcome, error) {
	for _, item := range items {
		start := c.Reply.Len()
		c.Reply.Bool(true)
		if put(item); c.Reply.Len() > c.MaxPayload() {
			c.Reply.Truncate(start)
			break
		}
	}
	c.Reply.Bool(false)
	return rpc.OK, nil
}

// dump shows a client who else has mounted the exports that it may use itself.
func (p *program) dump(c *rpc.Call) (rpc.Outcome, error) {
	c.Reserve(c.MaxPayload())
	hidden := func(e entry) bool { return !p.auth.Lists(c.Peer.Addr.Addr(), e.export) }
	return putList(c, slices.DeleteFunc(p.mounts.list(), hidden), func(e entry) {
		c.Reply.String(e.client.String())
		c.Reply.String(e.shownPath())
	})
}

// export lists what the caller may mount, each with its own clients.
func (p *program) export(c *rpc.Call) (rpc.Outcome, error) {
	c.Reserve(c.MaxPayload())
	hidden := func(x *adapter.Export) bool { return !p.auth.Lists(c.Peer.Addr.Addr(), auth.NameIn(x.Path())) }
	return putList(c, slices.DeleteFunc(p.exports.List(), hidden), func(x *adapter.Export) {
		c.Reply.String(x.Path())
		_, _ = putList(c, p.auth.Clients(auth.NameIn(x.Path())), c.Reply.String)
	})
}

// Bits of pc_mask. Bit n stands for the pathconf variable n: that it has no value, or for a boolean
// that it is true.
const (
	maskAllInvalid = 1 << 0
	// maskNoTerminals is MAX_CANON, MAX_INPUT and PIPE_BUF.
	maskNoTerminals = 1<<2 | 1<<3 | 1<<6
	// maskBooleans is CHOWN_RESTRICTED, NO_TRUNC and the absence of VDISABLE.
	maskBooleans = 1<<7 | 1<<8 | 1<<9
)

func (p *program) pathConf(c *rpc.Call) (rpc.Outcome, error) {
	var info volume.Info
	mask := uint32(maskAllInvalid)
	var permit exportlimit.Permit
	defer permit.Release()
	_, dir, err := p.find(c, &permit)
	if errors.Is(err, errBusy) {
		return rpc.Ignored, nil
	} else if err == nil {
		info, mask = dir.Export().Info(), maskNoTerminals|maskBooleans
	}
	c.Reply.Uint32(info.MaxLinks, 0, 0, uint32(info.MaxNameLength), nfs.MntPathLen, 0, 0, 0, mask, 0)
	return rpc.Outcome(nfsstat.Name(nfsstat.ForV3(err))), c.Args.Err()
}
