package main

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/render"
	"github.com/imgnfs/imgnfs/test/loadtest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var updateLoad = flag.Bool("update-load", false, "rewrite testdata/load.json and load.txt")

var cacheless = loadtest.Behaviour{Uncached: func(p nfs.NFSProcedure) bool { return p == nfs.NFSProcedureRemove }}

func loadTest(t *testing.T, behaviour loadtest.Behaviour, flags string) result {
	t.Helper()
	return imgnfs(t, strings.Fields("load --clients 1 --depth 1 --timeout 1m "+loadtest.Start(t, behaviour).URL()+" "+flags)...)
}

func expectLoadGolden(t *testing.T, path, got string) {
	t.Helper()
	if *updateLoad {
		testenv.Check(t, os.WriteFile(path, []byte(got), 0o644))
	}
	want, err := os.ReadFile(path)
	testenv.Check(t, err)
	if diff := cmp.Diff(string(want), got); diff != "" {
		t.Error(diff)
	}
}

// The golden file also holds a seed to its operations.
func TestLoadAsJSONAndAsText(t *testing.T) {
	r := loadTest(t, cacheless, "--ops 120 --seed 5 --drop-reply 0.5 --json")
	if r.code != 1 || r.stderr != "" {
		t.Fatalf("got %+v", r)
	}
	steady := r.stdout
	for varying, fixed := range map[string]string{
		`(seconds": )[-.e\d]+`: "${1}0.25", `(per_second": )[.\d]+`: "${1}480", `(xid": )\d+(,\s+"call)`: "${1}305419896$2",
		`127.0.0.1:\d+`: "127.0.0.1:2049", `copies \S+ and`: "copies 1ms and",
	} {
		steady = regexp.MustCompile(varying).ReplaceAllString(steady, fixed)
	}
	expectLoadGolden(t, "testdata/load.json", steady)

	var report load.Report
	testenv.Check(t, json.Unmarshal([]byte(steady), &report))
	var text strings.Builder
	render.Text(&text, &report)
	expectLoadGolden(t, "testdata/load.txt", text.String())
}

func TestLoadExitStatus(t *testing.T) {
	loadTest(t, loadtest.Behaviour{}, "--ops 50 --vers 2 --udp --duplicate 0.5").expect(t, 0, "NFSv2 over UDP", "50 operations", "Verdict: clean\n")
	loadTest(t, cacheless, "--ops 50").expect(t, 0, "Injected: nothing", "add --duplicate")
	loadTest(t, cacheless, "--ops 50 --across-restarts").expect(t, 2, "Verdict: incomplete", "restart the server during a run")
	loadTest(t, cacheless, "--ops 100 --seed 1 --drop-reply 1").expect(t, 1, "Finding second-execution: REMOVE", "Verdict: findings")

	failing := loadtest.Behaviour{Intercept: func(c loadtest.Call) (a loadtest.Action) {
		if c.Procedure == nfs.NFSProcedureRead {
			a.Refuse = nfs.NFSStatusIO
		}
		return a
	}}
	loadTest(t, failing, "--ops 100 --json").expect(t, 2, `"verdict": "incomplete"`, `"error": "cannot go on: READ`, "imgnfs: cannot go on")
}

func TestLoadThatCannotStartExits2WithOneLine(t *testing.T) {
	for flags, want := range map[string]string{
		"--nope": "imgnfs load --help", "extra": "takes one nfs://", "--mix heavy": "non-idempotent",
		"--duplicate 20": "from 0 to 1", "--mount-port 70000": "--mount-port", "--vers 2": "other --vers",
		"--report disk.img": "does not end in .html", "--report missing/page.html": "choose another folder",
	} {
		r := loadTest(t, loadtest.Behaviour{OnlyVersion: 3}, flags)
		if r.expect(t, 2, want); strings.Count(r.stderr, "\n") != 1 || r.stdout != "" {
			t.Errorf("%s: got %+v", flags, r)
		}
	}
	imgnfs(t, "load", "disk.img").expect(t, 2, "nfs://HOST[:PORT]/PATH")
	imgnfs(t, "help", "load").expect(t, 0, "Examples:\n", "  imgnfs load nfs://")
}

func TestLoadReplacesItsPageOnlyWithAWholeOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.html")
	testenv.Check(t, os.WriteFile(path, []byte("earlier"), 0o644))
	expectPage := func(want string) {
		t.Helper()
		beside, _ := os.ReadDir(filepath.Dir(path))
		if page, err := os.ReadFile(path); err != nil || !strings.Contains(string(page), want) || len(beside) != 1 {
			t.Errorf("the folder holds %v, and the page %.300q: %v", beside, page, err)
		}
	}
	loadTest(t, loadtest.Behaviour{OnlyVersion: 3}, "--vers 2 --report "+path).expect(t, 2)
	expectPage("earlier")
	loadTest(t, cacheless, "--ops 100 --seed 1 --drop-reply 1 --report "+path).expect(t, 1, "Verdict: findings")
	expectPage("resent for dropped reply")
}

func TestLoadProgressIsOneLineThatIsCleared(t *testing.T) {
	var out strings.Builder
	line := newProgressLine(&out)
	drawLoadProgress(line, load.Progress{Elapsed: 2500 * time.Millisecond, Operations: 1000, Faults: 30, Findings: 2})
	if line.clear(); out.String() != "\r2s  1000 operations  400/s  30 faults injected  2 findings\x1b[K\r\x1b[K" {
		t.Errorf("got %q", &out)
	}
}
