package load_test

import (
	"slices"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/loadtest"
)

// shortTimeout is for servers that leave calls unanswered. No clean verdict depends on its length.
const shortTimeout = 10 * time.Millisecond

func TestAGoodServerIsCleanUnderEveryFault(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{} }, func(r *trial) {
		r.Faults, r.Operations = everyFault, 1500
		report := r.expectClean()
		i := report.Injected
		if slices.Contains([]int64{i.DuplicatesInFlight, i.DuplicatesAfterReply, i.DuplicatesLate, i.DroppedReplies, i.Reconnections, i.ReusedXIDs}, 0) {
			r.Errorf("a fault was never injected: %+v", i)
		}
		if o := report.Observed; o.Excused != 0 || len(o.Refusals) != 0 || r.server.Mounts() != 0 {
			r.Errorf("got %+v, and %d mounts", o, r.server.Mounts())
		}
	})
}

func TestEveryMixIsCleanOverSeveralRounds(t *testing.T) {
	t.Parallel()
	for _, mix := range load.Mixes() {
		r := newTrial(t, loadtest.Behaviour{})
		r.Clients, r.Depth, r.Mix, r.Faults, r.Operations = 1, 1, load.Mix(mix), everyFault, 1300
		report := r.expectClean()
		if (report.BytesRead > 0) != (r.Mix == load.Read || r.Mix == load.Mixed) || r.Mix == load.Write && report.BytesWritten == 0 {
			t.Errorf("%s read %d bytes and wrote %d", mix, report.BytesRead, report.BytesWritten)
		}
	}
}

func TestAFrugalServerWithoutLinksIsClean(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour {
		noLinks := every(1, calling(nfs.NFSProcedureLink, nfs.NFSProcedureSymlink), loadtest.Action{Refuse: nfs.NFSStatusPerm})
		return loadtest.Behaviour{Frugal: true, Intercept: noLinks}
	}, func(r *trial) {
		r.Faults, r.Size, r.Operations = everyFault, 4096, 400
		if got := r.expectClean().Unsupported; !slices.Equal(got, []string{"LINK", "SYMLINK", "READLINK"}) {
			r.Errorf("unsupported: %v", got)
		}
	})
}

func TestARestartExcusesALostCacheAndUnstableData(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{RestartEvery: 151} }, func(r *trial) {
		r.Mix, r.Faults, r.Operations = load.NonIdempotent, load.Probabilities{Duplicate: 0.7, DropReply: 0.7}, 400
		if o := r.expectClean().Observed; o.Excused == 0 || r.Version == 3 && o.VerifierChanges == 0 {
			r.Errorf("the restarts had no effect: %+v", o)
		}
	})
}

func TestUnstableDataIsWrittenAgainAfterARestart(t *testing.T) {
	t.Parallel()
	for _, mix := range []load.Mix{load.Write, load.Mixed} {
		r := newTrial(t, loadtest.Behaviour{RestartEvery: 301})
		r.Mix, r.Transport = mix, rpc.UDP
		// With no repeated call, nothing can be excused: the data must really be right.
		if o := r.expectClean().Observed; o.Excused != 0 || o.VerifierChanges == 0 {
			t.Errorf("got %+v", o)
		}
	}
}

func TestAServerIsNotBlamedForTimeouts(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour {
		return loadtest.Behaviour{Uncached: always, Intercept: every(17, inRound, loadtest.Action{LoseReply: true})}
	}, func(r *trial) {
		r.Mix, r.Timeout, r.Operations = load.NonIdempotent, shortTimeout, 400
		if o := r.expectClean().Observed; o.Timeouts == 0 || o.Excused == 0 {
			r.Errorf("got %+v", o)
		}
	})
}

// A port that is lost in a reconnection would excuse the copy that follows.
func TestAReconnectionKeepsItsPort(t *testing.T) {
	ports := make(map[uint16]bool)
	r := newTrial(t, watching(func(c loadtest.Call) { ports[c.From.Port()] = true }))
	r.Clients, r.Depth, r.Faults.Reconnect, r.Operations = 1, 16, 0.5, 1000
	// The client has one port and the run's own calls another. A few may go to other programs.
	if r.expectClean(); len(ports) > 4 {
		t.Errorf("calls came from %d ports", len(ports))
	}
}

func TestAServerMayIgnoreCopies(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour {
		return loadtest.Behaviour{Intercept: every(1, func(c loadtest.Call) bool { return c.Copy == 1 }, loadtest.Action{Ignore: true})}
	}, func(r *trial) {
		r.Faults, r.Timeout, r.Operations = everyFault, shortTimeout, 400
		r.expectClean()
	})
}

func TestJukeboxIsRetried(t *testing.T) {
	t.Parallel()
	for _, faults := range []load.Probabilities{{}, everyFault} {
		busy := every(23, func(loadtest.Call) bool { return true }, loadtest.Action{Refuse: nfs.NFSStatusJukebox})
		r := newTrial(t, loadtest.Behaviour{Intercept: busy})
		r.Faults = faults
		if o := r.expectClean().Observed; faults == (load.Probabilities{}) && len(o.Refusals) > 0 {
			t.Errorf("got %+v", o)
		}
	}
}

func TestAFullDiskIsNoFinding(t *testing.T) {
	t.Parallel()
	full := every(41, calling(nfs.NFSProcedureWrite, nfs.NFSProcedureCreate), loadtest.Action{Refuse: nfs.NFSStatusNoSPC})
	r := newTrial(t, loadtest.Behaviour{Intercept: full})
	r.Faults = everyFault
	if o := r.expectClean().Observed; o.Refusals["NOSPC"] == 0 {
		t.Errorf("got %+v", o)
	}
}
