package load_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/loadtest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// watching passes each call to see, and serves it.
func watching(see func(loadtest.Call)) loadtest.Behaviour {
	return loadtest.Behaviour{Intercept: func(c loadtest.Call) loadtest.Action {
		see(c)
		return loadtest.Action{}
	}}
}

func TestEachSlotsOperationsFollowFromTheSeed(t *testing.T) {
	t.Parallel()
	record := func(seed uint32, transport rpc.Transport) map[string][]string {
		calls := make(map[string][]string)
		r := newTrial(t, watching(func(c loadtest.Call) {
			// Only the clean-up has no fixed order, and it makes neither of these.
			made := calling(nfs.NFSProcedureRead, nfs.NFSProcedureWrite, nfs.NFSProcedureSetAttr, nfs.NFSProcedureCreate, nfs.NFSProcedureRename)
			if parts := strings.SplitN(c.Path, "/", 4); inRound(c) && made(c) && c.Copy == 0 {
				line := fmt.Sprint(c.Procedure, parts[3])
				if c.Procedure == nfs.NFSProcedureRead || changesData(c.Procedure) {
					line += fmt.Sprintf("%x", c.Args[:min(len(c.Args), 20)])
				}
				calls[parts[2]] = append(calls[parts[2]], line)
			}
		}))
		r.Seed, r.Transport, r.Faults, r.Operations = seed, transport, everyFault, 400
		// Whether an xid can be reused, and so is checked, depends on when replies come.
		r.Faults.ReuseXID, r.Faults.Reconnect = 0, 0
		r.expectClean()
		return calls
	}
	first := record(7, rpc.TCP)
	if diff := cmp.Diff(first, record(7, rpc.UDP)); diff != "" || len(first) != 4 {
		t.Errorf("%d slots\n%s", len(first), diff)
	}
	if slices.Equal(first["c0s0r0"], first["c0s1r0"]) || slices.Equal(first["c0s0r0"], first["c1s0r0"]) || cmp.Equal(first, record(8, rpc.TCP)) {
		t.Error("slots, clients or seeds do not differ")
	}
}

func TestOnlyItsOwnFolderIsTouchedAndAnInterruptCleansUp(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	r := newTrial(t, watching(func(c loadtest.Call) {
		if c.Number == 1000 {
			interrupt()
		}
		if c.Path != "" && !strings.HasPrefix(c.Path, "/imgnfs-load-") || strings.HasPrefix(c.Path, "/imgnfs-load-0/") {
			t.Errorf("%v on %s", c.Procedure, c.Path)
		}
	}))
	for _, name := range []string{"n0", "probe", "sub/n1", "imgnfs-load-0/c0s0r0/n0"} {
		r.server.Plant(name)
	}
	before := r.server.Paths()
	r.Faults, r.Operations = everyFault, 0
	report, err := load.Run(ctx, r.Config)
	testenv.Check(t, err)
	if after := r.server.Paths(); !report.Interrupted || report.Verdict != load.Clean || !slices.Equal(before, after) {
		t.Errorf("got %+v, and %q", report, after)
	}
}

func TestAnothersFileInItsFolderIsKept(t *testing.T) {
	t.Parallel()
	var r *trial
	r = newTrial(t, watching(func(c loadtest.Call) {
		if c.Procedure == nfs.NFSProcedureCreate && path.Base(c.Path) == "probe" {
			r.server.Plant(path.Dir(c.Path) + "/thesis.txt")
		}
	}))
	r.Operations = 20
	report := r.expectError("cannot remove /disk/imgnfs-load-", "did not make")
	if left := r.server.Paths(); len(left) != 2 || path.Base(left[1]) != "thesis.txt" || report.Verdict != load.Incomplete {
		t.Errorf("%s, and left %q", report.Verdict, left)
	}
}

func TestLatencyUnderARateCountsFromTheDueTime(t *testing.T) {
	t.Parallel()
	const stall = 400 * time.Millisecond
	reads := 0
	r := newTrial(t, watching(func(c loadtest.Call) {
		if c.Procedure == nfs.NFSProcedureRead {
			if reads++; reads == 1 {
				time.Sleep(stall)
			}
		}
	}))
	// All are due in the first quarter of the stall, though only one is in flight during it.
	r.Clients, r.Depth, r.Mix, r.Rate, r.Operations = 1, 1, load.Read, 1000, 100
	procedures := r.expectClean().Procedures
	if p := procedures[len(procedures)-1]; p.Name != "READ" || p.P50 < stall.Seconds()/2 || p.P50 > p.P99 || p.P99 > p.P999 || p.P999 > p.Max {
		t.Errorf("got %+v", p)
	}
}

func TestARateAndADurationBoundTheOperations(t *testing.T) {
	t.Parallel()
	r := newTrial(t, loadtest.Behaviour{})
	r.Rate, r.Operations = 100, 40
	var last load.Progress
	r.Progress = func(p load.Progress) { last = p }
	if report := r.expectClean(); report.Seconds < 0.39 || last.Operations > 40 {
		t.Errorf("took %v s, with %+v on the way", report.Seconds, last)
	}
	r.Duration, r.Operations = 300*time.Millisecond, 0
	if report, _ := load.Run(t.Context(), r.Config); report.Operations > 30 {
		t.Errorf("made %d operations", report.Operations)
	}
}

func TestRootCallsFromPrivilegedPorts(t *testing.T) {
	testenv.NeedRoot(t)
	highest := uint16(0)
	r := newTrial(t, watching(func(c loadtest.Call) { highest = max(highest, c.From.Port()) }))
	r.Faults.Reconnect, r.NewPort, r.Operations = 0.1, true, 100
	if r.expectClean(); highest >= 1024 {
		t.Errorf("a call came from port %d", highest)
	}
}

func TestARefusalToStartNamesTheRemedy(t *testing.T) {
	t.Parallel()
	refusing := func(action loadtest.Action) loadtest.Behaviour {
		return loadtest.Behaviour{Intercept: every(1, calling(nfs.NFSProcedureMkDir), action)}
	}
	denied := "admits this host"
	if os.Geteuid() > 0 && mustUseHighPorts() {
		denied = "source port below 1024"
	}
	for _, c := range []struct {
		behaviour     loadtest.Behaviour
		cause, remedy string
	}{
		{refusing(loadtest.Action{Refuse: nfs.NFSStatusROFS}), "ROFS", "--rw"},
		{refusing(loadtest.Action{Refuse: nfs.NFSStatusAccess}), "ACCES", "root_squash"},
		{refusing(loadtest.Action{Refuse: nfs.NFSStatusNoSPC}), "NOSPC", "free some space"},
		{refusing(loadtest.Action{Deny: rpc.ErrTooWeak}), "authentication error", denied},
		{refusing(loadtest.Action{Deny: rpc.ErrProgramUnavailable}), "prog_unavail", "--mount-port"},
		{refusing(loadtest.Action{Deny: rpc.ErrProcedureUnavailable}), "proc_unavail", "--vers"},
		{loadtest.Behaviour{OnlyVersion: 2}, "lacks NFS version 3", "--vers"},
		{loadtest.Behaviour{MaxTransfer: 256}, "at most 256 bytes", "--size"},
	} {
		r := newTrial(t, c.behaviour)
		if report := r.expectError(c.cause, c.remedy); report != nil || len(r.server.Paths()) > 0 || r.server.Mounts() != 0 {
			t.Errorf("%s: got %+v, and left %q", c.cause, report, r.server.Paths())
		}
	}
	r := newTrial(t, loadtest.Behaviour{})
	r.Target.Path = "/other"
	r.expectError("cannot mount /other", "NOENT", "showmount -e")
}

func mustUseHighPorts() bool {
	socket, err := net.ListenPacket("udp", "127.0.0.1:999")
	if err == nil {
		_ = socket.Close()
	}
	return os.IsPermission(err)
}

func TestARunThatCannotGoOnIsNotClean(t *testing.T) {
	t.Parallel()
	later := func(action loadtest.Action) loadtest.Behaviour {
		return loadtest.Behaviour{Intercept: every(1, func(c loadtest.Call) bool {
			return c.Number > 200 && (action.Ignore || c.Procedure == nfs.NFSProcedureWrite)
		}, action)}
	}
	for _, c := range []struct {
		behaviour loadtest.Behaviour
		wants     []string
	}{
		{later(loadtest.Action{Refuse: nfs.NFSStatusIO}), []string{"WRITE", "answered IO", "server's log"}},
		{later(loadtest.Action{Refuse: nfs.NFSStatusNoSPC}), []string{"NOSPC", "free some space"}},
		{later(loadtest.Action{Ignore: true}), []string{"does not answer", "--patience", "/disk/imgnfs-load-", "is left"}},
		{loadtest.Behaviour{RestartEvery: 300, ForgetHandles: true}, []string{"do not outlive a restart"}},
	} {
		t.Run(c.wants[0], func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, c.behaviour)
			if slices.Contains(c.wants, "--patience") {
				r.Timeout, r.Patience = 100*time.Millisecond, 3*time.Second
			}
			if report := r.expectError(c.wants...); report == nil || report.Verdict != load.Incomplete {
				t.Errorf("got %+v", report)
			}
		})
	}
}
