package exfat_test

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestEveryClusterSizeConforms(t *testing.T) {
	for clusterSize, mebibytes := range map[int]int64{512: 8, 4096: 64, 128 << 10: 1024} {
		t.Run(fmt.Sprint(clusterSize), func(t *testing.T) {
			tree := testimage.PortableTree()
			path := testimage.ExFAT(t, mebibytes*testimage.MiB, tree, "-c", fmt.Sprint(clusterSize), "-L", "Kärtchen")
			volumetest.Run(t, func(t testing.TB) volume.Volume { return openFile(t, path) }, tree)

			c := fattest.Insert(t, openWritable, path)
			info, uuid := c.Info(), strings.TrimSpace(testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "UUID", path))
			if info.Format != "exFAT" || info.BlockSize != clusterSize || info.Label != "Kärtchen" || info.UUID != uuid || len(info.Conditions) > 0 {
				t.Errorf("%+v; blkid gives %q", info, uuid)
			}
			c.Must(c.Remove("boot/kernel.img"))
			c.Must(c.Write("boot/overlays/deep/leaf.dtbo", []byte{1}, 300_000))
			c.Eject()
			want := regexp.MustCompile(`Free Clusters:\s+(\d+)`).FindStringSubmatch(testenv.Run(t, "dump.exfat", path))[1]
			if got := fmt.Sprint(c.Free() / int64(clusterSize)); got != want {
				t.Errorf("%s clusters free; dump.exfat counts %s", got, want)
			}
		})
	}
}

// Clients keep handles across upgrades, so these values must never change.
func TestHandleRecipesArePinned(t *testing.T) {
	device := card()
	v, err := exfat.Open(disk.NewRegion(device, 0, device.Size(), nil), utc)
	testenv.Check(t, err)
	identity := v.Info().Identity
	if got := hex.EncodeToString(identity[:]); got != "aa4ae1bb5c3ec542" {
		t.Errorf("identity %s", got)
	}
	for path, want := range map[string]volume.Attr{
		".":         {Ref: volume.Ref{ID: 0x1, Generation: 0x69691905}, FileID: 1},
		"hello.txt": {Ref: volume.Ref{ID: 0x800003, Generation: 0x0AD81AFB}, FileID: 65923},
		"docs/A name of more than 15 letters.txt": {Ref: volume.Ref{ID: 0x3800000, Generation: 0xAD03CAF6}, FileID: 66176},
	} {
		if got := volumetest.Find(t, v, path); got.Ref != want.Ref || got.FileID != want.FileID {
			t.Errorf("%s: %#v, file id %d", path, got.Ref, got.FileID)
		}
	}
}
