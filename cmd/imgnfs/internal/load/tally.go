package load

import (
	"slices"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Latencies are kept in microseconds, to three digits.
const longestLatency = int64(24 * time.Hour / time.Microsecond)

// tally counts what the slots do and find, in constant space.
type tally struct {
	mu         sync.Mutex // guards all below
	operations int64
	finished   time.Time
	latencies  [verbs]*hdrhistogram.Histogram
	bytes      [verbs]int64
	findings   []Finding
	excused    int64
	refusals   map[string]int64
	timeline   timeline
}

func newTally(countFaults func() int64) *tally {
	return &tally{findings: []Finding{}, refusals: make(map[string]int64), timeline: timeline{length: firstInterval, countFaults: countFaults}}
}

// begin starts the clock, and returns the time.
func (t *tally) begin() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timeline.started = time.Now()
	return t.timeline.started
}

func (t *tally) restart() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timeline.at(time.Now()).restart = true
}

func (t *tally) operation(v verb, latency time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.latencies[v] == nil {
		t.latencies[v] = hdrhistogram.New(1, longestLatency, 3)
	}
	t.operations, t.finished = t.operations+1, time.Now()
	microseconds := min(max(latency.Microseconds(), 1), longestLatency)
	_ = t.latencies[v].RecordValue(microseconds) // It is in range.
	t.timeline.operation(t.finished, microseconds)
}

func (t *tally) moved(v verb, bytes int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.bytes[v] += int64(bytes)
}

// finding calls describe only for the first of a kind in a procedure.
func (t *tally) finding(kind Kind, v verb, describe func() Finding) {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := slices.IndexFunc(t.findings, func(f Finding) bool { return f.Kind == kind && f.Procedure == v.String() })
	now := time.Now()
	if at < 0 {
		at, t.findings = len(t.findings), append(t.findings, describe())
		t.findings[at].Seconds = seconds(t.timeline.elapsed(now))
	}
	t.timeline.at(now).findings++
	t.findings[at].Count++
}

func (t *tally) excuse() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.excused++
}

func (t *tally) refusal(status string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.refusals[status]++
}
