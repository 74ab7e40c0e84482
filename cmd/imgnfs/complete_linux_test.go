package main

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestCompletionNeitherUnpacksNorWrites(t *testing.T) {
	w := newWorkshop(t)
	testenv.Run(t, "gzip", "-k", "card.img")
	testenv.Check(t, os.WriteFile("disk.fog", []byte(`{"version": 1}`), 0o600))
	const nothing, partitions = ":4\n", "/p1/\n"
	completions := func(args ...string) string { return imgnfs(t, append([]string{"__complete"}, args...)...).stdout }
	for _, word := range []string{"card.img.gz:/", "disk.fog:/", "missing.img:/", "note:/", "card.img:/p9/"} {
		if got := completions("rm", word); got != nothing {
			t.Errorf("%s is completed with %q", word, got)
		}
	}
	result{stdout: completions("rm", "--overlay", "new.ovl", "--offset", "0", "card.img:")}.expect(t, 0, "card.img:"+partitions)
	if got := namesIn(t, ".") + namesIn(t, os.Getenv("XDG_CACHE_HOME")); got != "card.img card.img.gz disk.fog note" {
		t.Errorf("the folder and the cache hold %s", got)
	}

	w.succeeds("ls card.img.gz")
	result{stdout: completions("cat", "card.img.gz:/p")}.expect(t, 0, "card.img.gz:"+partitions)
	if got := completions("cp", "car"); got != ":0\n" {
		t.Errorf("a word for the shell is completed with %q", got)
	}
}
