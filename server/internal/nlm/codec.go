package nlm

import (
	"errors"
	"math"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/locks"
	"github.com/imgnfs/imgnfs/volume"
)

// Procedure numbers. Those from TEST to GRANTED each have a _MSG and a _RES, five and ten further on.
const (
	procTest = iota + 1
	procLock
	procCancel
	procUnlock
	procGranted

	toMessage = 5
	toResult  = 10

	procShare           = 20
	procUnshare         = 21
	procUnmonitoredLock = 22
	procFreeAll         = 23
)

const (
	wideVersion = 4
	// maxObject is the longest name or netobj on the wire, and maxName the longest that is stored.
	maxObject = 1024
	maxName   = 255
)

// status is an nlm4_stats. Versions 1 and 3 have those up to inGrace.
type status uint32

const (
	granted status = iota
	denied
	noLocks
	blocked
	inGrace
	deadlock
	readOnly
	staleHandle
	_ // FBIG
	failed
)

var outcomes = [...]rpc.Outcome{rpc.OK, "conflict", "nolocks", "blocked", "grace", "deadlock", "rofs", "stale", "fbig", "failed"}

var (
	errGrace = errors.New("the call does not fit the grace period")
	// errBusy gets no reply, so that the client sends again.
	errBusy = errors.New("the export is busy")
)

var refusals = []struct {
	err    error
	status status
}{
	{nil, granted}, {locks.ErrConflict, denied}, {locks.ErrLimit, noLocks}, {locks.ErrBlocked, blocked}, {errGrace, inGrace},
	{locks.ErrDeadlock, deadlock}, {volume.ErrReadOnly, readOnly},
	{volume.ErrStale, staleHandle}, {nfsstat.Error(nfs.NFSStatusBadHandle), staleHandle},
}

func statusOf(err error) status {
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			return refusal.status
		}
	}
	return failed
}

// in gives what a version can say. "Denied" would mean that trying again may help.
func (s status) in(version rpc.Version) uint32 {
	if version < wideVersion && s > inGrace {
		return uint32(noLocks)
	}
	return uint32(s)
}

// arguments are those of any call about a file. The slices alias the message.
type arguments struct {
	cookie, handle, ownerHandle []byte
	lock                        locks.Lock
	// offset and length are as the client spelled the range.
	offset, length uint64
	block, reclaim bool
	state          int32
	deny, access   locks.Use
}

// decode reads the arguments of a synchronous procedure, or of its _MSG.
func decode(c *rpc.Call, procedure uint32) (a arguments) {
	d := &c.Args
	a.cookie = d.Opaque(maxObject)
	isLock := procedure == procLock || procedure == procUnmonitoredLock
	if isLock || procedure == procCancel {
		a.block = d.Bool()
	}
	if isLock || procedure == procCancel || procedure == procTest || procedure == procGranted {
		a.lock.Exclusive = d.Bool()
	}
	a.lock.Client = locks.Client{Addr: c.Peer.Addr.Addr(), Name: d.String(maxObject)}
	a.lock.Route = locks.Route{Local: c.Peer.Local.Addr(), Transport: c.Peer.Transport, Wide: c.Version == wideVersion}
	a.handle, a.ownerHandle = d.Opaque(maxObject), d.Opaque(maxObject)
	if procedure == procShare || procedure == procUnshare {
		const both = uint32(locks.Reading | locks.Writing)
		a.deny, a.access, a.reclaim = locks.Use(d.AtMost(both)), locks.Use(d.AtMost(both)), d.Bool()
		return a
	}
	if a.lock.Process = int32(d.Uint32()); a.lock.Wide {
		a.offset, a.length = d.Uint64(), d.Uint64()
	} else {
		a.offset, a.length = uint64(d.Uint32()), uint64(d.Uint32())
	}
	a.lock.Range = locks.Span(a.offset, a.length)
	if isLock {
		a.reclaim, a.state = d.Bool(), int32(d.Uint32())
	}
	return a
}

// putRange widens a range that 32 bits cannot say.
func putRange(e *xdr.Encoder, wide bool, offset, length uint64) {
	switch {
	case wide:
		e.Uint64(offset, length)
	case offset > math.MaxUint32 || length > math.MaxUint32:
		e.Uint32(uint32(min(offset, math.MaxUint32)), 0)
	default:
		e.Uint32(uint32(offset), uint32(length))
	}
}

// grant is an nlm_testargs after its cookie, which says the lock back as the client said it.
func (a *arguments) grant() []byte {
	var e xdr.Encoder
	e.Bool(a.lock.Exclusive)
	e.String(a.lock.Name)
	e.Opaque(a.handle)
	e.Opaque(a.ownerHandle)
	e.Uint32(uint32(a.lock.Process))
	putRange(&e, a.lock.Wide, a.offset, a.length)
	return e.Bytes()
}
