package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestLsListsATreeAsCoreutilsDo(t *testing.T) {
	t.Parallel()
	host, image := build(t, t.TempDir(), "\n"+systemTree+"mkdir home/empty; touch home/.hidden"), testimage.Blank(t, 4*mib)
	testenv.Run(t, "mke2fs", "-q", "-d", host, image)
	want := strings.ReplaceAll(testenv.Run(t, "env", "LC_ALL=C", "ls", "-AR", host+"/home"), host, image+":")
	if diff := cmp.Diff(want, imgnfs(t, "ls", "-R", image+":/home").stdout); diff != "" {
		t.Errorf("(-coreutils +imgnfs):\n%s", diff)
	}
}

func TestLsPrintsJSONThatKeepsEveryName(t *testing.T) {
	t.Parallel()
	image := extOf(t, `
		mkdir -p d/empty; cd d; echo hello >"$(printf 'caf\351')"; ln -s "$(printf '\377')" "$(printf 'bell\a\302\233')"
		chmod 4640 caf*; touch -d 2001-02-03T04:05:06Z caf*`)
	got := imgnfs(t, "ls", "-R", "--json", image+":/d")
	var files []struct {
		Image, Path, Name, Type, Mode, Modified string
		Size                                    int64  `json:"size_bytes"`
		PathBytes                               []byte `json:"path_base64"`
		NameBytes                               []byte `json:"name_base64"`
		TargetBytes                             []byte `json:"target_base64"`
	}
	testenv.Check(t, json.Unmarshal([]byte(got.stdout), &files))
	if len(files) != 3 {
		t.Fatalf("got %s", got.stdout)
	}
	if f := files[0]; f.Name != "bell\a\u009b" || f.NameBytes != nil || f.Type != "symlink" || string(f.TargetBytes) != "\xff" {
		t.Errorf("the link is %+v", f)
	}
	if f := files[1]; string(f.NameBytes) != "caf\xe9" || string(f.PathBytes) != "/d/caf\xe9" || f.Mode != "4640" || f.Size != 6 || f.Modified != "2001-02-03T04:05:06Z" {
		t.Errorf("the file is %+v", f)
	}
	if f := files[2]; f.Image != image || f.Path != "/d/empty" || f.Type != "directory" {
		t.Errorf("the directory is %+v", f)
	}
	if line := strings.NewReplacer("\n", "", "\ufffd", "").Replace(got.stdout); printable.Text(line) != line {
		t.Errorf("the output can act on a terminal: %q", line)
	}
	imgnfs(t, "ls", "--json", image+":/d/empty").expect(t, 0, "[\n]\n")
	imgnfs(t, "ls", "--json", image+":/missing").expectOneLine(t, "no such file", "")
}
