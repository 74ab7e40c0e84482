package main

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestReplacementsAreSplitOutsideAURLsParameters(t *testing.T) {
	const old, successor = "s3://a/b?endpoint=http://x:1&profile=p", "s3://c?region=r"
	got, err := parseReplacements([]string{old + "=" + successor, "/a=/b=c"})
	if diff := cmp.Diff(map[string]string{old: successor, "/a": "/b=c"}, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestAFogDiskFromItsFirstPutToAPrune(t *testing.T) {
	w := newWorkshop(t)
	w.succeeds("fog put card.img card.fog --need 2 --store a b --near c", "added snapshot 1", "1 more store may fail", "losing it loses the disk")
	w.succeeds("flatten card.fog flat.img")
	w.tool("cmp card.img flat.img")

	testenv.Check(t, os.WriteFile("note", []byte("written in the overlay"), 0o644))
	w.fails("cp note card.fog:/p1/note", "fog", "--overlay")
	w.succeeds("cp --overlay card.cow note card.fog:/p1/note")
	w.succeeds("fog put --overlay card.cow card.fog card.fog", "added snapshot 2")
	w.succeeds("cat card.fog:/p1/note", "written in the overlay")
	w.fails("cat --snapshot 1 card.fog:/p1/note", "note", "")
	w.succeeds("info --overlay card.cow card.fog", "in fog", "snapshot 1: ", "(shown)\nsnapshot 2: ")
	w.succeeds("fog prune card.fog --keep 1", "removed no snapshot", "Snapshot 1 stays for the overlay")
	w.succeeds("cat --overlay card.cow card.fog:/p1/note", "written in the overlay")
	w.succeeds("cache", "card.fog")
	testenv.Check(t, os.WriteFile("exports", []byte("card.fog 127.0.0.1(name=old,snapshot=1)\ncard.fog 127.0.0.1\n"), 0o644))
	w.succeeds("serve --exports exports", "/old/p1", "/card/p1")

	testenv.Check(t, os.RemoveAll("c"))
	for line, want := range map[string]int{"fog check card.fog": 1, "fog put card.img card.fog": weakStatus} {
		if got := w.run(line); got.code != want || !strings.Contains(got.stdout, "no more stores may fail") {
			t.Errorf("%s: got %+v", line, got)
		}
	}
	w.succeeds("fog repair card.fog --replace c=d", "1 more store may fail")
	w.succeeds("fog prune card.fog --keep 1 --forget-overlay card.cow", "removed snapshots 1, 2, kept snapshot 3")
	w.succeeds("fog check card.fog", "checked snapshot 3")

	w.fails("info --snapshot 1 card.fog", "no such snapshot", "fog check")
	w.fails("info --snapshot 1 card.img", "only a fog disk", "leave out --snapshot")
	w.fails("fog put card.fog card.img", "must end in .fog", "")
	w.fails("fog check card.img", "not a fog disk", "check the name")
	w.succeeds("cache clear card.fog")
	testenv.Check(t, errors.Join(os.RemoveAll("a"), os.RemoveAll("d")))
	w.fails("ls card.fog", "d: unavailable", "fog check")
}

func TestAPutRefusesAnImageThatIsBeingWritten(t *testing.T) {
	w := newWorkshop(t)
	image, err := adapter.Open("card.img", adapter.Options{Writable: true})
	testenv.Check(t, err)
	w.fails("fog put card.img card.fog --need 1 --store a", "no snapshot was added", "stop that program")
	testenv.Check(t, image.Close())

	_, err = adapter.PutFog(t.Context(), "card.img", adapter.Options{}, "card.fog", fog.PutOptions{Need: 1, Stores: []string{"a"}, Progress: func(done, _ int64) {
		if done == 0 {
			testimage.Patch(t, "card.img", 440, []byte("late"))
		}
	}})
	if !errors.Is(err, disk.ErrModified) {
		t.Errorf("got %v", err)
	}
	w.fails("ls card.fog", "first put has not finished", "run that again")
	if got := w.run("fog check card.fog"); got.code != 1 || !strings.Contains(got.stdout, "first put has not finished") {
		t.Errorf("a check got %+v", got)
	}
}
