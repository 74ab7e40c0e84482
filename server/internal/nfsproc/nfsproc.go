// Package nfsproc is what the two versions of NFS have in common.
package nfsproc

import (
	"math"
	"sync"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/exportlimit"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
	"github.com/imgnfs/imgnfs/volume"
)

// Backend is what procedures work on.
type Backend struct {
	Auth    *auth.Authorizer
	Replies *replycache.Cache
	Limiter *exportlimit.Limiter
	// KeepReceipts is as in [adapter.Caller].
	KeepReceipts int
}

// Request is a call from a client that is admitted to one export.
type Request struct {
	*rpc.Call
	Caller adapter.Caller

	backend   *Backend
	export    string
	permit    exportlimit.Permit
	shed      bool
	emptyName bool
	status    nfs.NFSStatus
	// resolved is the export of the call's handle, and unavailableReads its count at that time.
	resolved         *adapter.Export
	unavailableReads uint64
	// pause and releasePermit are made once, since a method value costs an allocation.
	pause, releasePermit func()
}

var requests = sync.Pool{New: func() any {
	r := new(Request)
	r.pause = func() { r.Pause() }
	r.releasePermit = r.permit.Release
	return r
}}

// Query makes a procedure that may run twice. It admits the caller before serve runs, which reads
// all its arguments, calls [Request.Resolve], and replies from [Request.Reports] on.
func (b Backend) Query(name string, serve func(*Request)) rpc.Procedure {
	query := b.procedure(name, func(r *Request) (rpc.Outcome, error) { return r.run(serve) })
	query.Brief = true
	return query
}

func (b Backend) procedure(name string, run func(*Request) (rpc.Outcome, error)) rpc.Procedure {
	return rpc.Procedure{Name: name, Serve: func(c *rpc.Call) (rpc.Outcome, error) {
		export := b.Auth.ExportOf(firstHandle(c))
		rule := b.Auth.Admit(c.Peer, export)
		if rule == nil {
			return "", rpc.ErrTooWeak
		}
		r := requests.Get().(*Request)
		defer requests.Put(r)
		*r = Request{Call: c, Caller: b.Auth.Caller(c, rule, r.Caller.Groups), backend: &b, export: export, pause: r.pause, releasePermit: r.releasePermit}
		return run(r)
	}}
}

// firstHandle looks ahead at the handle that the arguments of every procedure start with.
func firstHandle(c *rpc.Call) []byte {
	args := c.Args
	if c.Version == 2 {
		return args.Fixed(adapter.HandleSize)
	}
	return args.Opaque(nfs.FHSize)
}

func (r *Request) run(serve func(*Request)) (rpc.Outcome, error) {
	defer r.permit.Release()
	if serve(r); (r.shed || r.status == nfs.NFSStatusJukebox) && r.Version == 2 {
		// Version 2 has no way to say "later", but its clients send again.
		return rpc.Ignored, nil
	}
	return rpc.Outcome(nfsstat.Name(r.status)), r.Args.Err()
}

// Resolve finds a handle's node. It fails if any argument was malformed, so nothing acts on those.
// It is also where the call takes its export's permit, so [rpc.Call.Reserve] must come before it.
func (r *Request) Resolve(handle []byte) (adapter.Node, error) {
	if err := r.Args.Err(); err != nil {
		return adapter.Node{}, err
	}
	if r.backend.Auth.Excludes(r.Call) {
		return adapter.Node{}, volume.ErrAccess
	}
	if !r.acquirePermit() {
		return adapter.Node{}, nfsstat.Error(nfs.NFSStatusJukebox)
	}
	node, err := r.backend.Auth.Resolve(handle, r.export)
	if err == nil && r.resolved == nil {
		r.resolved, r.unavailableReads = node.Export(), node.Export().UnavailableReads()
	}
	if err == nil && r.emptyName {
		err = volume.ErrAccess
	}
	return node, err
}

// acquirePermit waits only once for a call.
func (r *Request) acquirePermit() bool {
	r.shed = r.shed || !r.backend.Limiter.Acquire(&r.permit, r.Call, r.export)
	return !r.shed
}

// ResolveBoth is Resolve for two handles. It does not look into a second export, which may not be
// the caller's.
func (r *Request) ResolveBoth(first, second []byte) (a, b adapter.Node, err error) {
	if a, err = r.Resolve(first); err != nil {
		return a, b, err
	}
	if other := r.backend.Auth.ExportOf(second); other != r.export && other != auth.AnyExport {
		return a, b, volume.ErrCrossVolume
	}
	b, err = r.Resolve(second)
	return a, b, err
}

// Unless returns a setting, or nil for the value that means none.
func Unless[T ~uint32 | ~int64](none, value uint32) *T {
	if value == none {
		return nil
	}
	return new(T(value))
}

// Name reads a file name. An empty one makes [Request.Resolve] deny access (RFC 1813, section 3.2).
// One that is too long is the volume's to refuse.
func (r *Request) Name() string {
	name := r.Args.String(rpc.MaxPayload)
	r.emptyName = r.emptyName || name == ""
	return name
}

// metOutage reports that what the call has found may be for want of a part of a remote disk.
func (r *Request) metOutage() bool {
	return r.resolved != nil && r.resolved.UnavailableReads() != r.unavailableReads
}

// Reports appends the status of the call, and tells whether it is success.
func (r *Request) Reports(status nfs.NFSStatus) bool {
	if status != nfs.NFSStatusOk && r.metOutage() {
		status = nfs.NFSStatusJukebox
	}
	r.status = status
	r.Reply.Uint32(uint32(status))
	return status == nfs.NFSStatusOk
}

// Time clamps a time to what NFS can say, 1970 to 2106.
func Time(t time.Time) nfs.FileTime {
	switch seconds := t.Unix(); {
	case seconds < 0:
		return nfs.FileTime{}
	case seconds > math.MaxUint32:
		return nfs.FileTime{Seconds: math.MaxUint32}
	default:
		return nfs.FileTime{Seconds: uint32(seconds), Nseconds: uint32(t.Nanosecond())}
	}
}

// FileTypes gives each kind of node its ftype3.
var FileTypes = [...]nfs.FileType{
	volume.Regular:     nfs.FileTypeRegular,
	volume.Directory:   nfs.FileTypeDirectory,
	volume.Symlink:     nfs.FileTypeLink,
	volume.BlockDevice: nfs.FileTypeBlock,
	volume.CharDevice:  nfs.FileTypeCharacter,
	volume.FIFO:        nfs.FileTypeFIFO,
	volume.Socket:      nfs.FileTypeSocket,
}
