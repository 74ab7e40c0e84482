// Package wire is an RPC client that misbehaves on purpose, in the ways that networks and real
// clients do, and remembers every copy of a call that it sent and every reply.
//
// A [Network] is the state that all clients of one run share. A [Link] is one client's socket, which
// carries many calls at once. A [Caller] makes one call at a time on a link.
package wire

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// firstPatience is for a server that has never answered, which is more likely absent than slow.
const firstPatience = 15 * time.Second

// ErrSilent means that a call went unanswered for too long. It ends every call on the network.
var ErrSilent = errors.New("the server does not answer")

// Settings are fixed for a run.
type Settings struct {
	Credential rpc.Credential
	// Timeout is the wait before a call is sent again unasked.
	Timeout time.Duration
	// Patience is the wait before a call fails with [ErrSilent].
	Patience time.Duration
	// NewPort makes a deliberate reconnection come from another port.
	NewPort bool
	// AcrossRestarts expects a call to run once even if the server restarts between its copies.
	AcrossRestarts bool
	// OnRestart, if set, is called at each sign of a restart.
	OnRestart func()
}

// Network hands out xids and ports, and counts what happens.
type Network struct {
	settings Settings
	alive    context.Context
	fail     context.CancelCauseFunc

	patience     atomic.Int64
	persistent   atomic.Bool
	xid          atomic.Uint32
	port         atomic.Uint32
	unprivileged atomic.Bool
	restarts     atomic.Int64
	lost         atomic.Int64
	counts       [eventKinds]atomic.Int64
}

// NewNetwork makes a network with no links yet.
func NewNetwork(settings Settings) *Network {
	n := &Network{settings: settings}
	n.alive, n.fail = context.WithCancelCause(context.Background())
	n.patience.Store(int64(settings.Patience))
	// All clients have one address, so they count together. The start is never seeded, or a second
	// run would look like a retransmission of the first.
	n.xid.Store(rand.Uint32())
	n.port.Store(rand.Uint32())
	return n
}

// ReconnectFromNowOn makes calls outlive their connections. Until then, a refused or broken one fails its calls.
func (n *Network) ReconnectFromNowOn() { n.persistent.Store(true) }

// ShortenTimeout lowers the patience, also for the calls in progress.
func (n *Network) ShortenTimeout(patience time.Duration) {
	n.patience.Store(min(n.patience.Load(), int64(patience)))
}

// Err is [ErrSilent] once a call has failed with it.
func (n *Network) Err() error { return context.Cause(n.alive) }

// NoteRestart records a sign that the server may have lost its reply cache.
func (n *Network) NoteRestart() {
	if n.restarts.Add(1); n.settings.OnRestart != nil {
		n.settings.OnRestart()
	}
}

// Restarts counts those signs. A connection that ends unasked is one.
func (n *Network) Restarts() int64 { return n.restarts.Load() }

// LostConnections counts the connections that ended unasked, and UDP's reports of a closed port.
func (n *Network) LostConnections() int64 { return n.lost.Load() }

// Count is how often an event has happened.
func (n *Network) Count(kind EventKind) int64 { return n.counts[kind].Load() }

// Unprivileged reports whether a link had to do without a port below 1024.
func (n *Network) Unprivileged() bool { return n.unprivileged.Load() }

func (n *Network) nextXID() rpc.XID { return rpc.XID(n.xid.Add(1)) }

func (n *Network) timedOut(since time.Time) bool {
	patience := time.Duration(n.patience.Load())
	if n.Count(Answered) == 0 {
		patience = min(patience, firstPatience)
	}
	return time.Since(since) >= patience
}

func (n *Network) pause(d time.Duration) {
	select {
	case <-n.alive.Done():
	case <-time.After(d):
	}
}
