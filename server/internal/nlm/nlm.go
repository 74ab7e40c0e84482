// Package nlm is the Network Lock Manager: versions 1 and 3 (X/Open XNFS, chapter 10), which go with
// NFS version 2, and version 4 (RFC 1813, appendix II).
package nlm

import (
	"errors"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/callback"
	"github.com/imgnfs/imgnfs/server/internal/exportlimit"
	"github.com/imgnfs/imgnfs/server/internal/locks"
	"github.com/imgnfs/imgnfs/server/internal/nsm"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
)

type manager struct {
	// The monitor brings the table, the authorizer and the means to call back.
	*nsm.Monitor
	replies *replycache.Cache
	limiter *exportlimit.Limiter
	order   order

	mu sync.Mutex // guards awaited
	// awaited has a channel for each GRANTED_MSG that is unanswered.
	awaited map[question]chan status
}

// request is a call about a file, from a client that is admitted to its export.
type request struct {
	*rpc.Call
	arguments
	*manager
	rule   *access.Rule
	export string
	// key finds the file's locks without the volume, which may have left. It is the same for all its handles.
	key locks.FileKey
	// asMessage is set for a _MSG.
	asMessage bool
	// holder is the lock that TEST found.
	holder locks.Lock
}

type operation struct {
	number uint32
	name   string
	run    func(*request) error
}

var (
	common = []operation{
		{procTest, "test", (*request).test},
		{procLock, "lock", (*request).lockMonitored},
		{procCancel, "cancel", (*request).cancel},
		{procUnlock, "unlock", (*request).unlock},
		// The server never waits for a lock.
		{procGranted, "granted", func(*request) error { return locks.ErrConflict }},
	}
	forDOS = []operation{
		{procShare, "share", (*request).share},
		{procUnshare, "unshare", (*request).unshare},
		{procUnmonitoredLock, "nm_lock", (*request).lockUnmonitored},
	}
)

// Services returns the three versions, which share the monitor's table.
func Services(monitor *nsm.Monitor, replies *replycache.Cache, l *exportlimit.Limiter) []rpc.Service {
	m := &manager{Monitor: monitor, replies: replies, limiter: l, awaited: make(map[question]chan status)}
	table := make([]rpc.Procedure, procFreeAll+1)
	table[0], table[procFreeAll] = rpc.Null, rpc.Procedure{Name: "free_all", Serve: m.freeAll}
	for _, op := range slices.Concat(common, forDOS) {
		table[op.number] = rpc.Procedure{Name: op.name, Serve: m.procedure(op, false)}
	}
	for _, op := range common {
		table[op.number+toMessage] = rpc.Procedure{Name: op.name + "_msg", Serve: m.procedure(op, true)}
		table[op.number+toResult] = rpc.Procedure{Name: op.name + "_res", Serve: rpc.Null.Serve}
	}
	table[procGranted+toResult].Serve = m.grantedResult
	return []rpc.Service{
		{Program: rpc.LockManager, Version: 1, Procedures: table[:procGranted+toResult+1]},
		{Program: rpc.LockManager, Version: 3, Procedures: table},
		{Program: rpc.LockManager, Version: wideVersion, Procedures: table},
	}
}

func (m *manager) procedure(op operation, asMessage bool) func(*rpc.Call) (rpc.Outcome, error) {
	return func(c *rpc.Call) (rpc.Outcome, error) {
		whole := c.Args
		r := &request{Call: c, arguments: decode(c, op.number), manager: m, asMessage: asMessage}
		if err := c.Args.Err(); err != nil {
			return "", err
		}
		r.export, r.key = m.Auth.ExportOf(r.handle), m.keyOf(r.handle)
		if r.rule = m.Auth.Admit(c.Peer, r.export); r.rule == nil {
			return "", rpc.ErrTooWeak
		}
		// A late copy of a LOCK must not take back what was unlocked since, nor the reverse.
		c.Args = whole
		start := c.Reply.Len()
		outcome, err := m.replies.Once(c, func() (rpc.Outcome, error) { return r.answer(op), nil })
		if asMessage && err == nil && outcome != rpc.Ignored {
			r.sendResult(op.number+toResult, c.Reply.Bytes()[start:])
			c.Reply.Truncate(start)
		}
		return outcome, err
	}
}

func (m *manager) keyOf(handle []byte) locks.FileKey {
	canonical := m.Auth.CanonicalHandle(handle)
	return locks.FileKey(canonical[:])
}

func (r *request) answer(op operation) rpc.Outcome {
	err := op.run(r)
	if errors.Is(err, errBusy) {
		return rpc.Ignored
	}
	result := statusOf(err)
	r.Reply.Opaque(r.cookie)
	r.Reply.Uint32(result.in(r.Version))
	switch {
	case op.number == procTest && result == denied:
		r.Reply.Bool(r.holder.Exclusive)
		r.Reply.Uint32(uint32(r.holder.Process))
		r.Reply.Opaque(nil) // The owner's handle would name another client.
		putRange(&r.Reply, r.lock.Wide, r.holder.First, r.holder.Length())
	case op.number == procShare || op.number == procUnshare:
		r.Reply.Uint32(0) // sequence
	}
	return outcomes[result]
}

// peerManager is the lock manager on the address that called.
func (r *request) peerManager() callback.Target {
	return callback.Target{Addr: r.lock.Addr, From: r.lock.Local, Transport: r.lock.Transport, Program: rpc.LockManager, Version: r.Version}
}

// sendResult makes one attempt: a client that misses a result sends its message again.
func (r *request) sendResult(procedure uint32, result []byte) {
	conn, err := r.Dialer.Dial(r.Tasks.Context, r.peerManager())
	if err == nil {
		defer conn.Close()
		err = conn.Send(procedure, result)
	}
	if err != nil && r.Tasks.Context.Err() == nil {
		r.Auth.Warn(r.lock.Addr, "a client's lock manager cannot be called back; open its port and port 111 to this server", "error", err)
	}
}
