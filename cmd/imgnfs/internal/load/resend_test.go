package load_test

import (
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/test/loadtest"
)

func TestAcrossRestartsALostCacheIsFoundWithNoOtherFault(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{RestartEvery: 251} }, func(r *trial) {
		r.Mix, r.AcrossRestarts, r.Operations = load.NonIdempotent, true, 1200
		report := r.finish()
		for _, f := range report.Findings {
			if f.RequiredByRFC {
				r.Errorf("no RFC is broken, yet: %+v", f)
			}
		}
		resent := slices.ContainsFunc(report.Findings, func(f load.Finding) bool {
			return slices.ContainsFunc(f.History, func(e load.Event) bool { return e.Event == "resent-after-restart" })
		})
		if report.Verdict != load.Faulty || !resent || report.Injected.ResentAfterRestart == 0 {
			r.Errorf("got %s, with %+v", report.Verdict, report.Injected)
		}
	})
}

func TestAcrossRestartsAServerThatKeepsItsRepliesIsClean(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{RestartEvery: 251, KeepReplies: true} }, func(r *trial) {
		r.Mix, r.AcrossRestarts, r.Faults = load.NonIdempotent, true, everyFault
		report := r.expectClean()
		if report.Injected.ResentAfterRestart == 0 {
			r.Errorf("nothing was sent again: %+v", report.Observed)
		}
		marked := slices.ContainsFunc(report.Timeline, func(i load.Interval) bool { return i.Restart })
		if !marked {
			r.Error("the timeline shows no restart")
		}
	})
}
