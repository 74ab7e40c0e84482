//go:build unix

package hostpath

import (
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAbsLeadsWhereThePathDoes(t *testing.T) {
	top, err := filepath.EvalSymlinks(t.TempDir())
	testenv.Check(t, err)
	testenv.Run(t, "sh", "-ec", `cd "$0"; mkdir -p real/sub/deep; ln -s real/sub link`, top)
	t.Chdir(top + "/link")
	for path, want := range map[string]string{
		"a":                 "/link/a",
		"deep/../a":         "/link/a",
		"..":                "/real",
		"../a":              "/real/a",
		"../../link/a":      "/link/a",
		top + "/link/../a":  "/real/a",
		top + "/gone/../a/": "/a",
	} {
		if got, err := Abs(path); got != top+want || err != nil {
			t.Errorf("%s is %s (%v), want %s", path, got, err, top+want)
		}
	}
}
