//go:build unix

package hostpath

import (
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestRealFollowsLinksAsFarAsThePathExists(t *testing.T) {
	top, err := filepath.EvalSymlinks(t.TempDir())
	testenv.Check(t, err)
	testenv.Run(t, "sh", "-ec", `cd "$0"; mkdir -p real/sub; ln -s real/sub link`, top)
	t.Chdir(top)
	for _, c := range []struct{ path, real, existing string }{
		{"link", "/real/sub", "/real/sub"},
		{top + "/link/a/b", "/real/sub/a/b", "/real/sub"},
		{"link/../a", "/real/a", "/real"},
	} {
		if got, existing := Real(c.path), Existing(c.path); got != top+c.real || existing != top+c.existing {
			t.Errorf("%s is %s, of which %s exists", c.path, got, existing)
		}
	}
}
