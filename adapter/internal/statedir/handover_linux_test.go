package statedir_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/adapter/internal/statedir"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestTheFolderGoesToAnOwnerWhoCouldHaveMadeIt(t *testing.T) {
	testenv.NeedRoot(t)
	const user = 1234
	for name, c := range map[string]struct {
		uid, gid     int
		mode         os.FileMode
		link, handed bool
	}{
		"the user's":       {uid: user, mode: 0o700, handed: true},
		"the group's":      {gid: user, mode: 0o770, handed: true},
		"everyone's":       {mode: 0o777 | os.ModeSticky, handed: true},
		"root's":           {gid: user, mode: 0o755},
		"another group's":  {mode: 0o775},
		"a link elsewhere": {uid: user, mode: 0o700, link: true},
	} {
		above := t.TempDir()
		image := filepath.Join(above, "disk.img")
		dir := image + ".imgnfs"
		if c.link {
			testenv.Check(t, os.Symlink(t.TempDir(), dir))
		} else {
			testenv.Check(t, os.Mkdir(dir, 0o700))
		}
		table := filepath.Join(dir, "p1.table")
		testenv.Check(t, os.WriteFile(table, []byte("imgnfs-T"), 0o600))
		testenv.Check(t, os.WriteFile(image, nil, 0o600))
		testenv.Check(t, os.Chown(image, user, user))
		testenv.Check(t, os.Chown(above, c.uid, c.gid))
		testenv.Check(t, os.Chmod(above, c.mode))

		statedir.HandOver(dir, image)
		for _, path := range []string{dir, table} {
			info, err := os.Stat(path)
			testenv.Check(t, err)
			if owner := hostfs.DetailsOf(info).UID; (owner == user) != c.handed {
				t.Errorf("%s: %s belongs to %d", name, filepath.Base(path), owner)
			}
		}
	}
}
