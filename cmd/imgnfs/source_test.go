package main

import (
	"bytes"
	"context"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// workshop is the current folder, with card.img in it, and with its own cache.
type workshop struct{ *testing.T }

func newWorkshop(t *testing.T) workshop {
	t.Helper()
	w := workshop{t}
	image := w.read(card)
	t.Chdir(t.TempDir())
	for _, variable := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(variable, t.TempDir())
	}
	testenv.Check(t, os.WriteFile("card.img", image, 0o644))
	testenv.Check(t, os.WriteFile("note", []byte("new\n"), 0o644))
	return w
}

func (w workshop) read(path string) []byte {
	w.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(w, err)
	return data
}

func (w workshop) run(line string) result {
	w.Helper()
	return imgnfs(w.T, strings.Fields(line)...)
}

func (w workshop) succeeds(line string, wants ...string) {
	w.Helper()
	w.run(line).expect(w.T, 0, wants...)
}

func (w workshop) fails(line, cause, remedy string) {
	w.Helper()
	w.run(line).expectOneLine(w.T, cause, remedy)
}

func (w workshop) tool(line string) {
	w.Helper()
	words := strings.Fields(line)
	testenv.Run(w, words[0], words[1:]...)
}

func TestAnOverlayTakesTheChangesAndFollowsItsBaseAnywhere(t *testing.T) {
	w := newWorkshop(t)
	original := w.read("card.img")
	w.tool("gzip -k card.img")
	w.fails("cp note card.img.gz:/p1", "gzip format", "--overlay FILE")
	w.succeeds("cp --overlay a.cow note card.img.gz:/p1")
	w.succeeds("cp --overlay b.cow note card.img:/p2")
	w.fails("cat card.img.gz:/p1/note", "no such file", "imgnfs ls")
	w.fails("cat --overlay b.cow card.img:/p1/note", "no such file", "imgnfs ls")

	w.succeeds("cache clear")
	w.succeeds("cat --overlay a.cow card.img.gz:/p1/note card.img.gz:/p2/name", "new\nboard\n")
	testenv.Check(t, os.Rename("card.img", "moved.img"))
	w.succeeds("ls --overlay a.cow moved.img:/p1", "note")
	w.succeeds("info --overlay a.cow card.img.gz", "256.0 KiB in gzip", "overlay a.cow: 64.0 KiB changed, base checked whole")
	w.succeeds("info --json --overlay a.cow card.img.gz", `"gzip"`, `"changed_bytes": 65536`)
	if !bytes.Equal(w.read("moved.img"), original) || namesIn(t, ".") != "a.cow b.cow card.img.gz moved.img note" {
		t.Errorf("the base changed, or the folder has %s", namesIn(t, "."))
	}
	w.succeeds("cp note moved.img:/p1/other")
	w.fails("ls --overlay a.cow moved.img", "has changed since", "new overlay")
}

func TestServeSaysWhichOverlayIsWhose(t *testing.T) {
	w := newWorkshop(t)
	// The test's servers are interrupted from the start, which would stop the making of an overlay.
	w.succeeds("cp --overlay a.cow note card.img:/p1")
	for line, want := range map[string]int{
		"serve --overlay a.cow card.img":                2,
		"serve --overlay a=a.cow a=card.img b=card.img": 2,
		"serve --rw=false --overlay a.cow card.img":     0,
	} {
		if r := w.run(line); r.code != 0 || strings.Count(r.stdout, " writable ") != want {
			t.Errorf("%s: %+v", line, r)
		}
	}
	w.fails("serve --overlay a.cow a=card.img b=card.img", "several images", "--overlay a=a.cow")
	w.fails("serve --overlay c=a.cow a=card.img", `no image is named "c"`, "one of: a")
	w.fails("serve --overlay a=a.cow --overlay b=a.cow a=card.img b=card.img", "given twice", "its own")
	w.fails("serve --overlay a.cow --overlay b.cow card.img", "--overlay", "one value")
	w.fails("serve --overlay= card.img", "--overlay", "not empty")
}

func TestABadSourceGivesOneLineWithCauseAndRemedy(t *testing.T) {
	w := newWorkshop(t)
	for _, line := range []string{
		"cp card.img second.img", "zip -q two.zip card.img second.img", "zip -q one.zip card.img", "gzip one.zip", "gzip -k card.img",
		"cp card.img.gz cut.gz", "truncate -s -9 cut.gz", "qemu-img create -q -f qcow2 -u -b ../x -F raw out.qcow2 1M",
	} {
		w.tool(line)
	}
	for _, c := range []struct{ line, cause, remedy string }{
		{"ls two.zip", `any of "card.img" "second.img"`, "--member"},
		{"cp --member x note card.img:/p1", "not a zip", "leave out --member"},
		{"ls one.zip.gz", "zip file packed with gzip", "gzip -dk one.zip.gz"},
		{"ls cut.gz", "damaged or cut short", "download"},
		{"ls out.qcow2", `backing file "../x"`, "qemu-img convert"},
		{"ls --max-unpacked 100K card.img.gz", "more than the limit", "--max-unpacked"},
		{"ls --max-unpacked 1.5G card.img.gz", "not a size", "whole number"},
		{"ls --unpack-dir note card.img.gz", "cannot be unpacked into note", "--unpack-dir"},
		{"serve --rw card.img.gz", "never written to", "--overlay"},
		{"ls --overlay typo.cow card.img", "typo.cow", "check its path"},
		{"cp --overlay second.img note card.img:/p1", "not an overlay", "does not exist"},
		{"cp --overlay card.img note card.img:/p1", "not an overlay", "does not exist"},
		{"cp --overlay new.cow card.img note:/", "no known file system", "ext2/3/4"},
		{"ls --offset 100 card.img", "multiple of 512", "imgnfs info"},
		{"ls --offset 1G card.img", "within the disk", "imgnfs info"},
		{"ls --offset 9999999999T card.img", "not a size", "K, M, G"},
		{"cache clear card.img", "no unpacked copy", "imgnfs cache"},
	} {
		w.fails(c.line, c.cause, c.remedy)
	}
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	var stdout, stderr testenv.Log
	code := run(interrupted, strings.Fields("serve --portmap=off --listen=127.0.0.1:0 card.img.gz"), &stdout, &stderr)
	result{code, stdout.String(), stderr.String()}.expectOneLine(t, "interrupted", "")
	if _, err := os.Stat("new.cow"); err == nil {
		t.Error("an overlay was made for what is no disk")
	}
	w.succeeds("cat --member second.img two.zip:/p2/name", "board")
}

func TestTheCacheIsListedAndCleared(t *testing.T) {
	w := newWorkshop(t)
	w.tool("gzip -k card.img")
	w.tool("zip -q card.zip card.img")
	w.succeeds("cache", "0 B in ")
	w.succeeds("ls card.img.gz card.zip")
	w.succeeds("cache", "128.0 KiB  256.0 KiB", "card.img.gz\n", "card.zip\n", "256.0 KiB in ")
	testenv.Check(t, os.Remove("card.zip"))
	w.succeeds("cache clear card.zip", "Freed 128.0 KiB")
	w.succeeds("cache", "card.img.gz\n128.0 KiB in ")
}

func TestFlattenNeverHarmsWhatIsThere(t *testing.T) {
	w := newWorkshop(t)
	w.tool("qemu-img create -q -f qcow2 -b card.img -F raw top.qcow2")
	w.succeeds("cp --overlay a.cow note top.qcow2:/p1")
	testenv.Check(t, os.Link("a.cow", "alias"))
	const flatten = "flatten --replace --overlay a.cow top.qcow2 "
	for _, input := range []string{"top.qcow2", "card.img", "./a.cow", "alias"} {
		w.fails(flatten+input, "one of the inputs", "another name")
	}
	w.fails(flatten+".", "not a regular file", "new file")
	w.fails(flatten+"nowhere/flat.img", "nowhere/flat.img", "folder exists")
	w.fails("flatten top.qcow2 note", "exists", "--replace")
	w.tool("truncate -s -70000 top.qcow2")
	w.fails("flatten --replace top.qcow2 note", "damaged or cut short", "again")
	w.succeeds(strings.Replace(flatten, "top.qcow2", "card.img", 1) + "flat.img")
	if got := testenv.Run(t, "mtype", "-i", "flat.img@@32768", "::note"); got != "new\n" || string(w.read("note")) != got {
		t.Errorf("the note is %q", got)
	}
	w.succeeds("flatten --replace card.img flat.img")
	if !bytes.Equal(w.read("flat.img"), w.read("card.img")) || namesIn(t, ".") != "a.cow alias card.img flat.img note top.qcow2" {
		t.Errorf("the copy differs, or the folder has %s", namesIn(t, "."))
	}
}
