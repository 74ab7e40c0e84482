//go:build linux

package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const (
	writableAlone = "--rw --portmap=off --listen=127.0.0.1:0"
	everyFault    = "--duplicate 0.2 --drop-reply 0.05 --reconnect 0.02 --new-port --reuse-xid 0.05"
)

var loadImages = map[string]func(testing.TB) string{
	"FAT32": func(t testing.TB) string { return testimage.FAT(t, 64*mib, nil, "-F", "32") },
	"ext2":  func(t testing.TB) string { return testimage.Ext(t, 64*mib, nil, "-t", "ext2") },
}

// loadRun is a running imgnfs load.
type loadRun struct {
	t              *testing.T
	command        *exec.Cmd
	stdout, stderr testenv.Log
}

func startLoad(t *testing.T, address, flags string) *loadRun {
	t.Helper()
	r := &loadRun{t: t, command: imgnfs(t, strings.Fields("load --json nfs://"+address+"/disk "+flags)...)}
	r.command.Stdout, r.command.Stderr = &r.stdout, &r.stderr
	testenv.Check(t, r.command.Start())
	return r
}

// loadReport is a part of what load --json prints.
type loadReport struct {
	Interrupted bool
	Settings    struct{ Server string }
	Operations  int
	Injected    struct {
		DuplicatesLate     int `json:"duplicates_late"`
		ResentAfterRestart int `json:"resent_after_restart"`
	}
	Observed struct {
		Excused         int            `json:"excused"`
		Refusals        map[string]int `json:"refusals"`
		VerifierChanges int            `json:"verifier_changes"`
	}
	Findings []struct{ Kind, Procedure, Summary string }
}

func (r *loadRun) expect(status int) (report loadReport) {
	r.t.Helper()
	if err := r.command.Wait(); r.command.ProcessState.ExitCode() != status {
		r.t.Fatalf("%v: want status %d, got %v\n%s%s", r.command.Args, status, err, &r.stdout, &r.stderr)
	}
	if r.stdout.String() != "" {
		testenv.Check(r.t, json.Unmarshal([]byte(r.stdout.String()), &report))
	}
	return report
}

func expectNothingLeft(t *testing.T, image string) {
	t.Helper()
	testimage.Fsck(t, image)
	if listing, err := imgnfs(t, "ls", image).Output(); err != nil || strings.Contains(string(listing), "imgnfs-load") {
		t.Errorf("%v: %s", err, listing)
	}
}

func TestLoadIsCleanWithEveryFault(t *testing.T) {
	for format, makeImage := range loadImages {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			image := makeImage(t)
			s := serve(t, writableAlone, image)
			for _, dialect := range []string{"--vers 2", "--vers 2 --udp", "--vers 3", "--vers 3 --udp"} {
				// The long time-out leaves the server no excuse, however slow the machine.
				report := startLoad(t, s.address, "--ops 2000 --clients 3 --depth 3 --timeout 30s "+everyFault+" "+dialect).expect(0)
				if o := report.Observed; report.Operations != 2000 || report.Injected.DuplicatesLate == 0 || o.Excused > 0 || len(o.Refusals) > 0 {
					t.Errorf("%s: got %+v", dialect, report)
				}
			}
			s.stop()
			expectNothingLeft(t, image)
		})
	}
}

func TestLoadFindsThatTheReplyCacheIsOff(t *testing.T) {
	t.Parallel()
	image := loadImages["ext2"](t)
	s := serve(t, writableAlone+" --reply-cache 0", image)
	startLoad(t, s.address, "--udp --duration 4s --duplicate 0.2 --drop-reply 0.02").expect(1)

	report := startLoad(t, s.address, "--ops 1500 --timeout 30s --mix non-idempotent "+everyFault).expect(1)
	var kinds []string
	for _, f := range report.Findings {
		kinds = append(kinds, f.Kind)
	}
	if !slices.Equal(slices.Compact(kinds), []string{"second-execution", "stale-write"}) {
		t.Errorf("got %+v", report.Findings)
	}
	s.stop()
	expectNothingLeft(t, image)
}

// awaitRounds returns once so many runs are past their start, when a refusal would end them.
func awaitRounds(t *testing.T, address string, runs int) {
	t.Helper()
	c := dial(t, "tcp", address, 3)
	root, err := c.Mount("/disk")
	testenv.Check(t, err)
	await(t, "the first rounds", func() bool {
		top, err := c.ReadDirPlus(root, 0, mib, mib)
		testenv.Check(t, err)
		started := 0
		for _, e := range top.Entries {
			inside, _ := c.ReadDir(e.Handle, 0, mib)
			if slices.ContainsFunc(inside.Entries, func(e nfsclient.Entry) bool { return strings.HasPrefix(e.Name, "c0s0r") }) {
				started++
			}
		}
		return started == runs
	})
}

// awaitWork returns once the image has gone on changing for a while.
func awaitWork(t *testing.T, image string) {
	t.Helper()
	var last string
	changes := 0
	await(t, "the load", func() bool {
		info, err := os.Stat(image)
		testenv.Check(t, err)
		if now := fmt.Sprint(info.ModTime()); now != last {
			last, changes = now, changes+1
		}
		return changes > 25
	})
}

var kills = flag.Int("kills", 2, "how often the server is killed under imgnfs load, on each format")

// The lab keeps the port from being taken while the server is down.
func TestLoadFindsNothingLostOrRepeatedWhenTheServerIsKilled(t *testing.T) {
	if !inLab(t) {
		return
	}
	const withoutEnd, acrossRestarts = "--duration 0 --clients 2 --depth 2 ", "--across-restarts " + everyFault
	for format, image := range map[string]string{
		"FAT32": loadImages["FAT32"](t), "exFAT": testimage.ExFAT(t, 64*mib, nil), "ext4": testimage.Ext(t, 64*mib, nil, "-t", "ext4"),
	} {
		s := serve(t, "--rw", image)
		runs := []*loadRun{
			startLoad(t, s.address, withoutEnd),
			startLoad(t, s.address, withoutEnd+acrossRestarts),
			startLoad(t, s.address, withoutEnd+acrossRestarts+" --vers 2 --udp"),
		}
		awaitRounds(t, s.address, len(runs))
		for range *kills {
			awaitWork(t, image)
			s.kill()
			s = serve(t, "--rw", image)
		}
		awaitWork(t, image)
		for _, r := range runs {
			testenv.Check(t, r.command.Process.Signal(os.Interrupt))
		}
		for i, r := range runs {
			report := r.expect(0)
			if !report.Interrupted || i == 0 && report.Observed.VerifierChanges == 0 {
				t.Errorf("%s: got %+v", format, report)
			}
			t.Logf("%s, run %d: %+v", format, i, report)
		}
		s.stop()
		expectNothingLeft(t, image)
	}
}

func TestLoadAsksThePortmapperAndSaysWhatIsWrong(t *testing.T) {
	if !inLab(t) {
		return
	}
	refused := func(r *loadRun, wants ...string) {
		t.Helper()
		r.expect(2)
		expectText(t, r.stderr.String(), wants...)
	}
	for _, transport := range []string{"", "--udp"} {
		refused(startLoad(t, "127.0.0.1", transport), "portmapper", "refused", "give the server's port")
		refused(startLoad(t, "127.0.0.1:2049", transport), "refused", "server is running")
	}

	image := loadImages["FAT32"](t)
	s := serve(t, "--rw", image)
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		for _, dialect := range []string{"--vers 2 --udp", "--vers 3"} {
			if got := startLoad(t, host, "--ops 20 --clients 1 "+dialect).expect(0).Settings.Server; got != host+":2049" {
				t.Errorf("went to %s", got)
			}
		}
	}
	refused(startLoad(t, s.address, "--mount-port 111"), "--mount-port")
	s.stop()

	s = serve(t, "--allow 127.0.0.1(no_root_squash)", image)
	refused(startLoad(t, s.address, ""), "ROFS", "--rw")
	out, err := as(ordinaryUser, imgnfs(t, "load", "nfs://127.0.0.1/disk")).CombinedOutput()
	expectText(t, fmt.Sprint(err, " ", string(out)), "exit status 2", "source port below 1024", "insecure")
}
