package overlay_test

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
)

type remoteBase struct {
	disk.Device
	version disk.RemoteVersion
}

func (b remoteBase) RemoteVersion() disk.RemoteVersion { return b.version }

func TestARemoteBaseIsKnownByItsVersion(t *testing.T) {
	const golden = "testdata/overlay-v4.header"
	at := func(tag, origin, time string) remoteBase {
		return remoteBase{goldenBase, disk.RemoteVersion{Tag: tag, Origin: origin, Time: time}}
	}
	path := newPath(t)
	testenv.Check(t, open(t, path, at("tag", "host", "time"), goldenOptions).Close())
	made, err := os.ReadFile(path)
	testenv.Check(t, err)
	copy(made[idAt:][:idSize], "goldenID")
	if reseal(made, 0); *update {
		testenv.Check(t, os.WriteFile(golden, made[:sector], 0o644))
	}
	if want, err := os.ReadFile(golden); err != nil || !bytes.Equal(made[:sector], want) {
		t.Errorf("the header differs from the golden: %v", err)
	}
	blank := bytes.NewReader(make([]byte, goldenBase.Size()))
	for name, c := range map[string]struct {
		base disk.Device
		want error
	}{
		"the same tag elsewhere":      {at("tag", "other", "later"), nil},
		"a mirror with the same time": {at("its own", "other", "time"), nil},
		"a local copy":                {goldenBase, nil},
		"a new tag":                   {at("new", "host", "time"), overlay.ErrOtherVersion},
		"a mirror with another time":  {at("its own", "other", "later"), overlay.ErrOtherVersion},
		"other bytes under the tag":   {remoteBase{blank, at("tag", "host", "time").version}, overlay.ErrBaseChanged},
		"another local image":         {blank, overlay.ErrBaseChanged},
	} {
		o, err := overlay.Open(t.Context(), path, c.base, overlay.Options{})
		if err == nil {
			err = o.Close()
		}
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
