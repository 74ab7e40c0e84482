package load

import (
	"context"
	"sync/atomic"
	"time"
)

// pacer is the run's clock. Under a rate, every operation has its due time from the start, and takes
// the next free slot. A stalled server so delays many operations, not just those in flight.
type pacer struct {
	rate     float64
	duration time.Duration
	// started is set when begun closes.
	begun   chan struct{}
	started time.Time
	taken   atomic.Int64
}

func (p *pacer) setPace(config Config) {
	p.rate, p.duration, p.begun = config.Rate, config.Duration, make(chan struct{})
}

func (p *pacer) begin(now time.Time) {
	p.started = now
	close(p.begun)
}

func (p *pacer) awaitStart() { <-p.begun }

func (p *pacer) offset(operation int64) time.Duration {
	if p.rate == 0 {
		return 0
	}
	return time.Duration(float64(operation) / p.rate * float64(time.Second))
}

func (p *pacer) pastEnd(offset time.Duration) bool {
	return p.duration > 0 && max(offset, time.Since(p.started)) >= p.duration
}

// over reports whether no more operations are to start.
func (p *pacer) over(ctx context.Context) bool {
	select {
	case <-p.begun:
		return ctx.Err() != nil || p.pastEnd(p.offset(p.taken.Load()))
	default:
		return ctx.Err() != nil
	}
}

// pace waits for the turn of so many operations. The due time is zero if there is no rate.
func (p *pacer) pace(ctx context.Context, count int64) (due time.Time, more bool) {
	offset := p.offset(p.taken.Add(count) - count)
	if p.pastEnd(offset) {
		return due, false
	}
	if p.rate > 0 {
		due = p.started.Add(offset)
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(due)):
		}
	}
	return due, ctx.Err() == nil
}
