//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAServersDiskIsServedWholeWithOneCommand(t *testing.T) {
	t.Parallel()
	const size, xfsExtents = 100_000, 16 * mib / lvmtest.ExtentSize
	holding := func(name string) volumetest.Tree { return volumetest.Tree{testimage.File(name, size)} }
	contents := func(path string) []byte {
		data, err := os.ReadFile(path)
		testenv.Check(t, err)
		return data
	}
	xfs := func(name string) string { return testimage.XFS(t, 16*mib, testimage.ForPrototype(holding(name))) }
	group := lvmtest.Group{Name: "rl", Sizes: []int64{22 * mib}, Volumes: []lvmtest.Volume{
		{Name: "root", Segments: []lvmtest.Segment{lvmtest.Linear(xfsExtents, 0, 20)}, Contents: contents(xfs("os-release"))},
		{
			Name: "home", Segments: []lvmtest.Segment{lvmtest.Linear(44, 0, 20+xfsExtents), lvmtest.Linear(20, 0, 0)},
			Contents: contents(testimage.Ext(t, 4*mib, holding("notes"), "-t", "ext4")),
		},
	}}
	raw := testimage.Partitioned(t, "gpt", testimage.FAT(t, 2*mib, holding("grubx64.efi")), xfs("vmlinuz"), group.Files(t)[0])
	image, overlay := packAs(t, raw, "qemu-img convert -f raw -O qcow2 IN OUT"), filepath.Join(t.TempDir(), "changes")
	expectUnchanged(t, image)

	s := serve(t, onLoopback+" --rw --allow=127.0.0.1(no_root_squash,insecure)", "--overlay", overlay, "vm="+image)
	expectText(t, s.banner, "/vm/p1 FAT12", "/vm/p2 XFS", "/vm/rl-root XFS", "/vm/rl-home ext4")
	for _, path := range []string{"p1/grubx64.efi", "p2/vmlinuz", "rl-root/os-release", "rl-home/notes"} {
		if testenv.Run(t, "nfs-cat", s.url("/vm/"+path)) != string(testimage.Noise(filepath.Base(path), size)) {
			t.Errorf("%s differs", path)
		}
	}
	// It is long enough to reach the second segment.
	added := testimage.Noise("added", 2*mib)
	testenv.Run(t, "nfs-cp", lvmtest.Files(t, added)[0], s.url("/vm/rl-home/added"))
	s.stopQuietly()

	flat := filepath.Join(t.TempDir(), "flat.img")
	testenv.Run(t, os.Getenv(programVariable), "flatten", "--overlay", overlay, image, flat)
	home := lvmtest.Files(t, group.Volumes[1].Gather([][]byte{contents(flat)[(1+2+16)*mib:]}))[0]
	if testimage.Fsck(t, home); testenv.Run(t, "debugfs", "-R", "cat added", home) != string(added) {
		t.Error("what was written differs")
	}
}
