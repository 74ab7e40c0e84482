package rpc

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// Share is what some part of the clients may use at once.
type Share struct {
	Connections int
	// Calls are in flight from the first byte of the request to the last of the reply.
	Calls int64
	// Memory is for requests and replies of more than smallMessage bytes. Calls bounds the others.
	Memory int64
}

// Limits keep one client from starving the rest. Past a share of calls or memory a connection is not
// read and a datagram is dropped. Past a share of connections, the longest idle one makes room.
type Limits struct {
	// Socket is for each connection, and for each host's datagrams. Unlisted hosts count as one.
	Socket, Host, Unlisted, Server Share
	// Idle is how long a connection may have no calls.
	Idle, UnlistedIdle time.Duration
	// Stall is how long one record may take to send or receive, and StallUnderPressure the same
	// while others wait for the share that it uses.
	Stall, StallUnderPressure time.Duration
}

// DefaultLimits are for a [Config] with none.
var DefaultLimits = Limits{
	Socket:   Share{Calls: 512, Memory: 48 << 20},
	Host:     Share{Connections: 1024, Calls: 1536, Memory: 112 << 20},
	Unlisted: Share{Connections: 64, Calls: 64, Memory: 4 << 20},
	Server:   Share{Connections: 4096, Calls: 4096, Memory: 192 << 20},
	// Clients close a connection themselves after five idle minutes.
	Idle: 6 * time.Minute, UnlistedIdle: 10 * time.Second,
	Stall: 2 * time.Minute, StallUnderPressure: 5 * time.Second,
}

// smallMessage holds any call or reply of NFS version 2.
const smallMessage = 8<<10 + headroom

type resource int

const (
	callsInFlight resource = iota
	bufferMemory
	resources
)

// budget is what is left of a share.
type budget struct {
	left    [resources]*semaphore.Weighted
	waiting atomic.Int32
}

func newBudget(share Share) *budget {
	return &budget{left: [resources]*semaphore.Weighted{semaphore.NewWeighted(share.Calls), semaphore.NewWeighted(share.Memory)}}
}

// budgetChain is the budgets of a socket, its host and the server. Nothing deadlocks, because a call draws
// on them in that order, takes its place before its memory, and takes memory once.
type budgetChain [3]*budget

func (a *budgetChain) take(ctx context.Context, r resource, amount int64) error {
	for i, b := range a {
		if b.left[r].TryAcquire(amount) {
			continue
		}
		b.waiting.Add(1)
		err := b.left[r].Acquire(ctx, amount)
		b.waiting.Add(-1)
		if err != nil {
			giveBack(a[:i], r, amount)
			return err
		}
	}
	return nil
}

func (a *budgetChain) tryTake(r resource, amount int64) bool {
	for i, b := range a {
		if !b.left[r].TryAcquire(amount) {
			giveBack(a[:i], r, amount)
			return false
		}
	}
	return true
}

func giveBack(budgets []*budget, r resource, amount int64) {
	for _, b := range budgets {
		b.left[r].Release(amount)
	}
}
