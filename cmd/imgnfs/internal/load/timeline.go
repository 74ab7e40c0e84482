package load

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// A timeline has up to maxIntervals. They start this short, and double in length whenever they run out.
const (
	maxIntervals  = 400
	firstInterval = 50 * time.Millisecond
)

// Interval is a stretch of a run. An operation counts in the one where it ends.
type Interval struct {
	Start, Length    time.Duration
	Operations       int64
	P50, P99, Max    time.Duration
	Faults, Findings int64
	// Restart means that a connection was lost or refused, or that the write verifier changed, and lasts until an operation ends.
	Restart bool
}

// timeline counts by interval. The tally's mutex guards it.
type timeline struct {
	// started is zero until the run's clock starts. Anything earlier counts in the first interval.
	started   time.Time
	length    time.Duration
	intervals []intervalTally
	// countFaults gives the total so far, of which faults have been put in intervals.
	countFaults func() int64
	faults      int64
}

type intervalTally struct {
	latencies        *hdrhistogram.Histogram
	faults, findings int64
	restart          bool
}

func (i *intervalTally) absorb(other intervalTally) {
	i.latencies.Merge(other.latencies)
	i.faults, i.findings, i.restart = i.faults+other.faults, i.findings+other.findings, i.restart || other.restart
}

func (t *timeline) elapsed(now time.Time) time.Duration {
	if t.started.IsZero() {
		return 0
	}
	return max(now.Sub(t.started), 0)
}

func (t *timeline) at(now time.Time) *intervalTally {
	elapsed := t.elapsed(now)
	for elapsed >= maxIntervals*t.length {
		t.halve()
	}
	for len(t.intervals) <= int(elapsed/t.length) {
		t.intervals = append(t.intervals, intervalTally{latencies: hdrhistogram.New(1, longestLatency, 1)})
	}
	return &t.intervals[elapsed/t.length]
}

func (t *timeline) halve() {
	for i, interval := range t.intervals {
		if i%2 == 0 {
			t.intervals[i/2] = interval
		} else {
			t.intervals[i/2].absorb(interval)
		}
	}
	t.intervals, t.length = t.intervals[:(len(t.intervals)+1)/2], 2*t.length
}

func (t *timeline) operation(now time.Time, microseconds int64) {
	interval, faults := t.at(now), t.countFaults()
	_ = interval.latencies.RecordValue(microseconds) // It is in range.
	interval.faults, t.faults = interval.faults+faults-t.faults, faults
}

// result ends at the last operation, and puts what followed that in the last interval. A sliver at the end
// joins the one before it, as its rate would mean little.
func (t *timeline) result(finished time.Time) (intervals []Interval) {
	t.at(finished).faults += t.countFaults() - t.faults
	t.faults = t.countFaults()
	end := max(t.elapsed(finished), time.Microsecond)
	count := max(1, int((end+t.length/2)/t.length))
	for _, later := range t.intervals[count:] {
		t.intervals[count-1].absorb(later)
	}
	t.intervals = t.intervals[:count]
	for n, i := range t.intervals {
		at := func(percentile float64) time.Duration {
			return time.Duration(i.latencies.ValueAtPercentile(percentile)) * time.Microsecond
		}
		operations := i.latencies.TotalCount()
		restart := i.restart || operations == 0 && n > 0 && intervals[n-1].Restart
		intervals = append(intervals, Interval{time.Duration(n) * t.length, t.length, operations, at(50), at(99), at(100), i.faults, i.findings, restart})
	}
	intervals[count-1].Length = end - intervals[count-1].Start
	return intervals
}
