package load_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/loadtest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var everyFault = load.Probabilities{Duplicate: 0.3, DropReply: 0.1, Reconnect: 0.03, ReuseXID: 0.1}

func always(nfs.NFSProcedure) bool { return true }

// trial is a run against a test server. It ends by count and times nothing out, so that a slow
// machine changes no result.
type trial struct {
	*testing.T
	load.Config
	server *loadtest.Server
}

func newTrial(t *testing.T, behaviour loadtest.Behaviour) *trial {
	t.Helper()
	r := &trial{T: t, Config: load.Defaults(), server: loadtest.Start(t, behaviour)}
	var err error
	r.Target, err = load.ParseTarget(r.server.URL())
	testenv.Check(t, err)
	r.Clients, r.Depth, r.Size, r.Seed, r.Duration, r.Operations, r.Timeout = 2, 2, 512, 1, 0, 800, time.Minute
	return r
}

// inEveryDialect runs a test in both versions over both transports.
func inEveryDialect(t *testing.T, behaviour func() loadtest.Behaviour, test func(*trial)) {
	t.Parallel()
	for _, version := range []rpc.Version{2, 3} {
		for _, transport := range []rpc.Transport{rpc.TCP, rpc.UDP} {
			t.Run(fmt.Sprintf("v%d %s", version, transport), func(t *testing.T) {
				t.Parallel()
				r := newTrial(t, behaviour())
				r.Version, r.Transport = version, transport
				test(r)
			})
		}
	}
}

// finish expects the run to reach its end and to leave nothing behind.
func (r *trial) finish() *load.Report {
	r.Helper()
	before := r.server.Paths()
	report, err := load.Run(r.Context(), r.Config)
	testenv.Check(r, err)
	if report.Operations != r.Operations {
		r.Errorf("made %d operations of %d", report.Operations, r.Operations)
	}
	if after := r.server.Paths(); !slices.Equal(before, after) {
		r.Errorf("the export went from %q to %q", before, after)
	}
	return report
}

func (r *trial) expectClean() *load.Report {
	r.Helper()
	report := r.finish()
	if report.Verdict != load.Clean || len(report.Findings) > 0 {
		r.Errorf("got %s: %+v", report.Verdict, report.Findings)
	}
	return report
}

// expectOnly expects findings of the kind and no other, in at least these procedures.
func (r *trial) expectOnly(kind load.Kind, procedures ...string) *load.Report {
	r.Helper()
	report := r.finish()
	if report.Verdict != load.Faulty {
		r.Fatalf("got %s, with %+v", report.Verdict, report.Observed)
	}
	for _, f := range report.Findings {
		if f.Kind != kind || f.Seed != r.Seed || len(f.History) < 2 {
			r.Errorf("want %s with a seed and a history, got %+v", kind, f)
		}
		procedures = slices.DeleteFunc(procedures, func(name string) bool { return name == f.Procedure })
	}
	if len(procedures) > 0 {
		r.Errorf("nothing was found in %v", procedures)
	}
	return report
}

func (r *trial) expectError(wants ...string) *load.Report {
	r.Helper()
	report, err := load.Run(r.Context(), r.Config)
	for _, want := range wants {
		if err == nil || !strings.Contains(err.Error(), want) {
			r.Errorf("want %q, got %v", want, err)
		}
	}
	return report
}

// inRound reports whether a call is on a file of a round, as opposed to setting a run or a round up.
func inRound(c loadtest.Call) bool { return strings.Contains(c.Path, "/n") }

// every takes an action on every nth call that is picked.
func every(n int, picked func(loadtest.Call) bool, action loadtest.Action) func(loadtest.Call) loadtest.Action {
	seen := 0
	return func(c loadtest.Call) loadtest.Action {
		if picked(c) {
			if seen++; seen%n == 0 {
				return action
			}
		}
		return loadtest.Action{}
	}
}

func calling(procedures ...nfs.NFSProcedure) func(loadtest.Call) bool {
	return func(c loadtest.Call) bool { return slices.Contains(procedures, c.Procedure) }
}
