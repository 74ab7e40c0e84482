package rpc

import "sync/atomic"

// backoffCalls is how many calls of a kind go to workers before the reader tries that kind again.
const backoffCalls = 32

// dispatchPolicy decides, for one connection, whether its reader answers a call inline or hands it to a
// worker. Inline wakes no thread, but nothing is read meanwhile.
//
// A query is a call of a [Procedure] that is Brief, and a change is any other. Each kind is in one of two
// states: inline, or backing off for a count of calls.
//
//	kind     starts to back off when                             counts down with
//	queries  one is slow, or the reader stalls                   each quick query
//	changes  a query comes among other calls, or it stalls       each change
//
// These invariants hold:
//
//  1. A query that is the connection's only work runs inline in either state, since it delays nothing.
//  2. No query waits for a flush that the reader has put off: if it is not the only work, the paused changes
//     go to workers first.
//  3. Each count is between zero and backoffCalls, so that many calls without a new cause end a backoff.
//
// The zero value has both kinds inline. Only the reader may call its methods, except for queryEnded.
type dispatchPolicy struct {
	queryBackoff  atomic.Int32
	changeBackoff int
	// arrivedInFlush means that the next call came while the reader was flushing, and so is not the only work.
	arrivedInFlush bool
}

// placement is where a call runs.
type placement struct {
	inline bool
	// handOffPaused means that the changes which wait for the reader to flush must go to workers first.
	handOffPaused bool
}

// placeQuery is told whether other calls are in flight, or have been read.
func (p *dispatchPolicy) placeQuery(amongOthers bool) placement {
	amongOthers, p.arrivedInFlush = amongOthers || p.arrivedInFlush, false
	if !amongOthers {
		return placement{inline: true}
	}
	p.changeBackoff = backoffCalls
	return placement{inline: p.queryBackoff.Load() == 0, handOffPaused: true}
}

func (p *dispatchPolicy) placeChange() placement {
	inline := p.changeBackoff == 0
	p.changeBackoff, p.arrivedInFlush = max(p.changeBackoff-1, 0), false
	return placement{inline: inline}
}

// queryEnded may be called from any goroutine.
func (p *dispatchPolicy) queryEnded(quick bool) {
	if !quick {
		p.queryBackoff.Store(backoffCalls)
	} else if left := p.queryBackoff.Load(); left > 0 {
		// If another query's news gets there first, that stands.
		p.queryBackoff.CompareAndSwap(left, left-1)
	}
}

// flushEnded is told whether the client sent more while the reader waited for the disk.
func (p *dispatchPolicy) flushEnded(moreArrived bool) { p.arrivedInFlush = moreArrived }

// readerStalled is for the reader that the watchdog has put in another's place.
func (p *dispatchPolicy) readerStalled() {
	p.queryBackoff.Store(backoffCalls)
	p.changeBackoff = backoffCalls
}
