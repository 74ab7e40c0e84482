package load_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/loadtest"
)

func changesData(p nfs.NFSProcedure) bool {
	return p == nfs.NFSProcedureWrite || p == nfs.NFSProcedureSetAttr
}

func changesNames(p nfs.NFSProcedure) bool { return !changesData(p) }

func findingIn(t *testing.T, report *load.Report, procedure string) load.Finding {
	t.Helper()
	at := slices.IndexFunc(report.Findings, func(f load.Finding) bool { return f.Procedure == procedure })
	if at < 0 {
		t.Fatalf("nothing was found in %s", procedure)
	}
	return report.Findings[at]
}

// story is a history without its times and arguments.
func story(f load.Finding) (lines []string) {
	for _, e := range f.History {
		lines = append(lines, strings.TrimSpace(strings.Fields(e.Call)[0]+" "+e.Event+" "+e.Status))
	}
	return lines
}

func TestASecondExecutionIsFoundByEachFault(t *testing.T) {
	t.Parallel()
	for name, faults := range map[string]load.Probabilities{"duplicate": {Duplicate: 0.5}, "drop": {DropReply: 0.5}, "reconnect": {Reconnect: 0.3}} {
		t.Run(name, func(t *testing.T) {
			inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{Uncached: changesNames} }, func(r *trial) {
				r.Mix, r.Faults, r.Operations = load.NonIdempotent, faults, 300
				if f := r.expectOnly(load.SecondExecution, "CREATE", "REMOVE", "RENAME").Findings[0]; f.RequiredByRFC {
					r.Error("no RFC requires a reply cache")
				}
			})
		})
	}
}

func TestEachChangeThatRunsTwiceIsNamed(t *testing.T) {
	t.Parallel()
	for name, procedure := range map[string]nfs.NFSProcedure{
		"CREATE": nfs.NFSProcedureCreate, "MKDIR": nfs.NFSProcedureMkDir, "SYMLINK": nfs.NFSProcedureSymlink, "LINK": nfs.NFSProcedureLink,
		"RENAME": nfs.NFSProcedureRename, "REMOVE": nfs.NFSProcedureRemove, "RMDIR": nfs.NFSProcedureRmDir,
	} {
		r := newTrial(t, loadtest.Behaviour{Uncached: func(p nfs.NFSProcedure) bool { return p == procedure }})
		r.Mix, r.Faults.DropReply, r.Operations = load.NonIdempotent, 1, 200
		report, status := r.expectOnly(load.SecondExecution, name), "EXIST"
		if name[0] == 'R' {
			status = "NOENT"
		}
		want := []string{name + " sent", name + " answered OK", name + " resent-for-dropped-reply", name + " answered " + status}
		if diff := cmp.Diff(want, story(report.Findings[0])); diff != "" || len(report.Findings) != 1 {
			t.Errorf("%d findings\n%s", len(report.Findings), diff)
		}
	}
}

// NFS-Ganesha answers so when it runs two copies of a REMOVE at once.
func TestACopyThatRacesItsTwinBreaksNoRFC(t *testing.T) {
	t.Parallel()
	r := newTrial(t, loadtest.Behaviour{Intercept: func(c loadtest.Call) (a loadtest.Action) {
		// The first copy's reply is lost. A REMOVE that is not repeated at once so times out, and is excused.
		if c.Procedure == nfs.NFSProcedureRemove && c.Copy == 0 {
			a.LoseReply = true
		} else if c.Procedure == nfs.NFSProcedureRemove && c.Copy == 1 && !strings.Contains(c.Path, "probe") {
			a.Refuse = nfs.NFSStatusStale
		}
		return a
	}})
	r.Transport, r.Mix, r.Faults.Reconnect, r.Timeout = rpc.UDP, load.NonIdempotent, 1, 20*time.Millisecond
	r.Operations = 100
	report, _ := load.Run(t.Context(), r.Config)
	if len(report.Findings) != 1 || report.Findings[0].Kind != load.SecondExecution || !strings.Contains(report.Findings[0].Summary, "STALE") {
		t.Errorf("got %+v", report.Findings)
	}
}

// A cache that keeps only a client's last change stops every copy but a late one, and all replies say OK.
func TestOnlyTheTreeShowsALateCopy(t *testing.T) {
	t.Parallel()
	var newest rpc.XID
	var late bool
	r := newTrial(t, loadtest.Behaviour{
		Intercept: func(c loadtest.Call) loadtest.Action {
			if late = c.Copy > 0 && c.XID != newest; c.Copy == 0 {
				newest = c.XID
			}
			return loadtest.Action{}
		},
		Uncached: func(p nfs.NFSProcedure) bool { return late && changesNames(p) },
	})
	r.Clients, r.Depth, r.Mix, r.Faults.Duplicate, r.Operations = 1, 1, load.NonIdempotent, 1, 1500
	r.expectOnly(load.SecondExecution, "CREATE", "MKDIR", "SYMLINK", "LINK", "RENAME", "REMOVE", "RMDIR")
}

func TestAnOldWriteOrTruncationUndoingANewerOneIsFound(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{Uncached: changesData} }, func(r *trial) {
		r.Mix, r.Faults.Duplicate, r.Operations = load.NonIdempotent, 1, 500
		report := r.expectOnly(load.StaleWrite, "WRITE", "SETATTR")
		if f := findingIn(r.T, report, "WRITE"); !strings.Contains(f.Summary, "undid a later change") || f.RequiredByRFC {
			r.Errorf("got %+v", f)
		}
	})
}

func TestACachedReplyGivenToAnotherCallIsFound(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{CacheByXID: true} }, func(r *trial) {
		r.Mix, r.Faults.ReuseXID, r.Operations = load.NonIdempotent, 0.5, 400
		procedures := []string{"CREATE", "REMOVE", "RENAME"}
		if r.Transport == rpc.UDP {
			// Each finding waits this long for a truer reply.
			r.Timeout, r.Operations, procedures = 50*time.Millisecond, 200, nil
		}
		f := r.expectOnly(load.ForeignReply, procedures...).Findings[0]
		if !slices.Contains(story(f), f.Procedure+" sent-under-old-xid") || f.RequiredByRFC {
			r.Errorf("got %+v", f)
		}
	})
}

func TestLostDataIsFound(t *testing.T) {
	t.Parallel()
	for name, behaviour := range map[string]loadtest.Behaviour{
		"stable data":                      {LoseStable: true},
		"unstable data under one verifier": {KeepVerifier: true},
		"a name":                           {LoseNames: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			behaviour.RestartEvery = 401
			r := newTrial(t, behaviour)
			r.Operations = 2000
			if f := r.expectOnly(load.LostData).Findings[0]; !f.RequiredByRFC {
				t.Error("the RFCs require that data lasts")
			}
		})
	}
}

func TestAWrongReplyIsFound(t *testing.T) {
	t.Parallel()
	stale := every(20, func(c loadtest.Call) bool { return c.Procedure == nfs.NFSProcedureGetAttr && inRound(c) }, loadtest.Action{Refuse: nfs.NFSStatusStale})
	for want, behaviour := range map[string]loadtest.Behaviour{
		"was answered with STALE":     {Intercept: stale},
		"is missing from the listing": {HideName: "n3"},
		"less stable than it asked":   {NeverStable: true},
	} {
		r := newTrial(t, behaviour)
		r.Clients, r.Depth, r.Operations = 1, 1, 300
		report, _ := load.Run(t.Context(), r.Config)
		if len(report.Findings) != 1 || report.Verdict != load.Faulty {
			t.Fatalf("%s: got %+v", want, report)
		}
		if f := report.Findings[0]; f.Kind != load.WrongReply || !f.RequiredByRFC || !strings.Contains(f.Summary, want) {
			t.Errorf("%s: got %+v", want, f)
		}
	}
}

// A real client would stop reading there, though the data can be had.
func TestAFalseEndOfFileIsFound(t *testing.T) {
	t.Parallel()
	r := newTrial(t, loadtest.Behaviour{EarlyEOF: true})
	r.Mix, r.Operations = load.Read, 8
	if f := r.expectOnly(load.LostData, "READ").Findings[0]; !strings.Contains(f.Summary, "ends by byte") {
		t.Errorf("got %+v", f)
	}
}

// Without COMMIT a restart cannot be ruled out, which would excuse every fault.
func TestAServerThatRefusesCommitIsNotCalledClean(t *testing.T) {
	t.Parallel()
	r := newTrial(t, loadtest.Behaviour{
		Uncached: always, Intercept: every(1, calling(nfs.NFSProcedureCommit), loadtest.Action{Refuse: nfs.NFSStatusNotSupp}),
	})
	r.Mix, r.Faults.DropReply, r.Operations = load.NonIdempotent, 1, 50
	r.expectError("COMMIT", "NOTSUPP")
}

func TestACacheThatKnowsPortsFailsOnlyFromANewOne(t *testing.T) {
	inEveryDialect(t, func() loadtest.Behaviour { return loadtest.Behaviour{CacheByPort: true} }, func(r *trial) {
		r.Mix, r.Faults.Reconnect, r.Operations = load.NonIdempotent, 0.2, 200
		r.expectClean()
		r.NewPort = true
		if report := r.finish(); report.Verdict != load.Faulty || slices.ContainsFunc(report.Findings, func(f load.Finding) bool { return f.RequiredByRFC }) {
			r.Errorf("got %+v", report.Findings)
		}
	})
}
