//go:build unix

package fog

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAFolderStoreFollowsTheUmask(t *testing.T) {
	t.Parallel()
	w, folder := newWorld(t), filepath.Join(t.TempDir(), "store")
	testenv.Check(t, os.Mkdir(folder, 0o777))
	usual, err := os.Stat(folder)
	testenv.Check(t, err)
	w.put([]byte{1}, PutOptions{Need: 1, Stores: []string{folder}, BlockSize: block})
	testenv.Check(t, filepath.Walk(folder, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode()&0o666 != usual.Mode()&0o666 {
			t.Errorf("%s is %v, where a new folder is %v", path, info.Mode(), usual.Mode())
		}
		return err
	}))
}

func TestAPutByRootLeavesTheFileToItsOwner(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	if err := os.Chown(w.path, 1234, 5678); err != nil {
		t.Skip("needs root")
	}
	w.put(sample(2), PutOptions{})
	info, err := os.Stat(w.path)
	testenv.Check(t, err)
	if got := hostfs.DetailsOf(info); got.UID != 1234 || got.GID != 5678 || info.Mode() != 0o600 {
		t.Errorf("it is %v, of %d:%d", info.Mode(), got.UID, got.GID)
	}
}
