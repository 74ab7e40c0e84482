package rpc

import (
	"sync/atomic"
	"time"
)

const (
	// A query has probably waited for a disk if it takes longer than slowQuery, and slowFactor times as long
	// as the quickest did. On a slow processor, the first alone would hold for all.
	slowQuery  = 200 * time.Microsecond
	slowFactor = 64
)

// queryTimes tells the queries that were answered from memory from those that waited. The zero value has seen none.
type queryTimes struct{ quickest atomic.Int64 }

// note takes in the time of a query that succeeded. A refusal does too little to compare with.
func (q *queryTimes) note(took time.Duration) {
	if quickest := q.quickest.Load(); quickest == 0 || int64(took) < quickest {
		// A coarse clock gives zero.
		q.quickest.CompareAndSwap(quickest, max(int64(took), 1))
	}
}

func (q *queryTimes) isQuick(took time.Duration) bool {
	return took < slowQuery || took < min(slowFactor*time.Duration(q.quickest.Load()), watchdogPeriod)
}
