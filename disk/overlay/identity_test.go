package overlay_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// identified fails every read.
type identified overlay.Identity

func (identified) Size() int64                       { return goldenBase.Size() }
func (identified) ReadAt([]byte, int64) (int, error) { return 0, fs.ErrPermission }
func (i identified) Identity() overlay.Identity      { return overlay.Identity(i) }

func TestABaseWithAnIdentityIsKnownByThatAlone(t *testing.T) {
	const golden = "testdata/overlay-v3.header"
	path, base := newPath(t), identified([]byte("sixteen letters."))
	o := open(t, path, base, goldenOptions)
	write(t, o, make([]byte, cluster), cluster)
	if o.Holds(0, cluster) || !o.Holds(0, cluster+1) || !o.Holds(cluster+7, 1) || o.Holds(2*cluster, cluster) {
		t.Error("it holds other than what was written")
	}
	testenv.Check(t, o.Close())
	made, err := os.ReadFile(path)
	testenv.Check(t, err)
	copy(made[idAt:][:idSize], "goldenID")
	if reseal(made, 0); *update {
		testenv.Check(t, os.WriteFile(golden, made[:sector], 0o644))
	}
	if want, err := os.ReadFile(golden); err != nil || !bytes.Equal(made[:sector], want) {
		t.Errorf("the header differs from the golden: %v", err)
	}
	if info, err := overlay.Stat(path); err != nil || info != (overlay.Info{ID: o.ID(), Base: base.Identity()}) {
		t.Errorf("got %+v, %v", info, err)
	}
	expect(t, open(t, path, base, overlay.Options{}), cluster, []byte{0})
	for _, other := range []disk.Device{identified{1}, goldenBase} {
		if _, err := overlay.Open(t.Context(), path, other, overlay.Options{}); !errors.Is(err, overlay.ErrBaseChanged) {
			t.Errorf("over another base it got %v", err)
		}
	}
}

type identifiedCopy struct{ *bytes.Reader }

func (identifiedCopy) Identity() overlay.Identity { return overlay.Identity{7} }

func TestAnOverlayLearnsTheIdentityOfACopyOfItsBase(t *testing.T) {
	path := newPath(t)
	testenv.Check(t, os.WriteFile(path, loadGolden(t), 0o600))
	testenv.Check(t, open(t, path, identifiedCopy{goldenBase}, overlay.Options{Writable: true}).Close())
	if info, err := overlay.Stat(path); err != nil || info.Base != (overlay.Identity{7}) {
		t.Errorf("got %+v, %v", info, err)
	}
	expect(t, open(t, path, goldenBase, overlay.Options{}), 0, []byte("bafirste"))
	open(t, path, identified{7}, overlay.Options{})
}
