package container

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestWhatIsCutOffDuringAWalkIsNoHole(t *testing.T) {
	path, contents := filepath.Join(t.TempDir(), "disk.img"), make([]byte, 8<<20)
	contents[100], contents[len(contents)-1] = 1, 1
	testenv.Check(t, os.WriteFile(path, contents, 0o644))
	d, err := Open(t.Context(), path, Options{})
	testenv.Check(t, err)
	defer d.Close()
	err = sparse.Walk(t.Context(), d, nil, func([]byte, int64) error { return os.Truncate(path, 0) })
	if !errors.Is(err, disk.ErrModified) {
		t.Errorf("got %v", err)
	}
}
