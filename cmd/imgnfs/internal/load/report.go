package load

import (
	"cmp"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// reportFormat rises when a field of the JSON changes its meaning or goes, not when one is added.
const reportFormat = 1

// Verdict is a run in a word.
type Verdict string

// The verdicts. A run with findings has that verdict even if it could not finish.
const (
	Clean      Verdict = "clean"
	Faulty     Verdict = "findings"
	Incomplete Verdict = "incomplete"
)

// Report is the result of a run. Its JSON is a promise to scripts.
type Report struct {
	Format      int      `json:"format"`
	Verdict     Verdict  `json:"verdict"`
	Error       string   `json:"error,omitempty"`
	Interrupted bool     `json:"interrupted"`
	Settings    Settings `json:"settings"`
	// Unsupported are the procedures that the server refused at the start, which were left out.
	Unsupported []string `json:"unsupported"`

	Seconds             float64     `json:"seconds"`
	Operations          int64       `json:"operations"`
	OperationsPerSecond float64     `json:"operations_per_second"`
	BytesRead           int64       `json:"read_bytes"`
	BytesWritten        int64       `json:"written_bytes"`
	Procedures          []Procedure `json:"procedures"`

	Injected Injected  `json:"injected"`
	Observed Observed  `json:"observed"`
	Findings []Finding `json:"findings"`

	Timeline []Interval `json:"-"`
}

// Settings are what shaped the run.
type Settings struct {
	Server    string        `json:"server"`
	Path      string        `json:"path"`
	Version   rpc.Version   `json:"nfs_version"`
	Transport rpc.Transport `json:"transport"`
	Mix       Mix           `json:"mix"`
	Clients   int           `json:"clients"`
	Depth     int           `json:"depth"`
	Size      int           `json:"size"`
	Rate      float64       `json:"rate"`
	Seed      uint32        `json:"seed"`
	Faults    Probabilities `json:"faults"`
	NewPort   bool          `json:"new_port"`

	AcrossRestarts bool `json:"across_restarts"`
}

// Procedure is the latency of one procedure's operations.
type Procedure struct {
	Name       string  `json:"name"`
	Operations int64   `json:"operations"`
	P50        float64 `json:"p50_seconds"`
	P99        float64 `json:"p99_seconds"`
	P999       float64 `json:"p99_9_seconds"`
	Max        float64 `json:"max_seconds"`
}

// Injected counts the faults that were made on purpose.
type Injected struct {
	DuplicatesInFlight   int64 `json:"duplicates_in_flight"`
	DuplicatesAfterReply int64 `json:"duplicates_after_reply"`
	DuplicatesLate       int64 `json:"duplicates_late"`
	DroppedReplies       int64 `json:"dropped_replies"`
	Reconnections        int64 `json:"reconnections"`
	ReusedXIDs           int64 `json:"reused_xids"`
	ResentAfterRestart   int64 `json:"resent_after_restart"`
}

// Total adds them up.
func (i Injected) Total() int64 {
	return i.DuplicatesInFlight + i.DuplicatesAfterReply + i.DuplicatesLate + i.DroppedReplies + i.Reconnections + i.ReusedXIDs + i.ResentAfterRestart
}

// Observed counts what happened unasked, and is not held against the server.
type Observed struct {
	Timeouts        int64 `json:"timeouts"`
	LostConnections int64 `json:"lost_connections"`
	VerifierChanges int64 `json:"verifier_changes"`
	// Excused would have been findings, but for a time-out or a possible restart.
	Excused int64 `json:"excused"`
	// Refusals are failed calls by status, each of which ended a round unchecked.
	Refusals map[string]int64 `json:"refusals"`
}

// Progress is a run so far.
type Progress struct {
	Elapsed                      time.Duration
	Operations, Faults, Findings int64
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

func (r *run) injected() Injected {
	count := r.network.Count
	return Injected{
		count(wire.DuplicatedInFlight), count(wire.DuplicatedAfter), count(wire.DuplicatedLate),
		count(wire.ResentForDroppedReply), count(wire.ResentForReconnection), count(wire.SentUnderOldXID), count(wire.ResentAfterRestart),
	}
}

func (r *run) progress() Progress {
	r.tally.mu.Lock()
	defer r.tally.mu.Unlock()
	p := Progress{Elapsed: time.Since(r.started), Operations: r.tally.operations, Faults: r.injected().Total()}
	for _, f := range r.tally.findings {
		p.Findings += f.Count
	}
	return p
}

// report is for when the slots have ended.
func (r *run) report(interrupted bool) *Report {
	c, t := r.config, r.tally
	// A connection can still be lost.
	t.mu.Lock()
	defer t.mu.Unlock()
	report := &Report{
		Format: reportFormat, Interrupted: interrupted, Unsupported: []string{}, Procedures: []Procedure{},
		Settings: Settings{
			r.nfsAddress.String(), c.Target.Path, c.Version, c.Transport, c.Mix, c.Clients, c.Depth, c.Size, c.Rate, c.Seed, c.Faults, c.NewPort,
			c.AcrossRestarts,
		},
		Operations: t.operations, BytesRead: t.bytes[read], BytesWritten: t.bytes[write],
		Injected: r.injected(),
		Observed: Observed{r.network.Count(wire.ResentForTimeout), r.network.LostConnections(), r.restarts, t.excused, t.refusals},
		Findings: t.findings,
	}
	if t.operations > 0 {
		report.Seconds = seconds(max(t.finished.Sub(r.started), time.Microsecond))
		report.OperationsPerSecond = float64(t.operations) / report.Seconds
		report.Timeline = t.timeline.result(t.finished)
	}
	for _, v := range r.lacking {
		report.Unsupported = append(report.Unsupported, v.String())
	}
	for v, h := range t.latencies {
		if h != nil {
			at := func(percentile float64) float64 { return float64(h.ValueAtPercentile(percentile)) / 1e6 }
			report.Procedures = append(report.Procedures, Procedure{verb(v).String(), h.TotalCount(), at(50), at(99), at(99.9), at(100)})
		}
	}
	slices.SortFunc(report.Findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Procedure, b.Procedure))
	})
	return report
}

func (r *Report) conclude(err error) {
	if r.Verdict = Clean; err != nil {
		r.Verdict, r.Error = Incomplete, err.Error()
	}
	if len(r.Findings) > 0 {
		r.Verdict = Faulty
	}
}
