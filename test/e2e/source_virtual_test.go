//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// overlaidDisks is one file system in every container that is read in place, for a guest to write to.
type overlaidDisks struct {
	images map[string]string
	dir    string
	// args are for serve, and script for the guest.
	args   []string
	script string
}

func newOverlaidDisks(t *testing.T) overlaidDisks {
	raw := testimage.Ext(t, 3*mib, volumetest.Tree{testimage.File("kept", 100_000)}, "-t", "ext4")
	o := overlaidDisks{images: map[string]string{"android": packAs(t, raw, "img2simg IN OUT")}, dir: t.TempDir()}
	for kind := range testimage.VirtualDisks {
		o.images[kind] = testimage.VirtualDisk(t, raw, kind)
	}
	for name, image := range o.images {
		expectUnchanged(t, image)
		o.args = append(o.args, "--overlay", name+"="+filepath.Join(o.dir, name), name+"="+image)
		o.script += fmt.Sprintf("mount_nfs 3 /%[1]s /mnt/%[1]s; cat /mnt/%[1]s/kept >/mnt/%[1]s/copy; echo %[1]s >>/mnt/%[1]s/kept\n", name)
	}
	return o
}

// check follows the server's end.
func (o overlaidDisks) check(t *testing.T) {
	kept := string(testimage.Noise("kept", 100_000))
	for name, image := range o.images {
		flat, files := filepath.Join(o.dir, name+".img"), t.TempDir()
		testenv.Check(t, imgnfs(t, "flatten", "--overlay", filepath.Join(o.dir, name), image, flat).Run())
		testimage.Fsck(t, flat)
		testenv.Run(t, "debugfs", "-R", "rdump /kept /copy "+files, flat)
		for file, want := range map[string]string{"copy": kept, "kept": kept + name + "\n"} {
			if got, err := os.ReadFile(filepath.Join(files, file)); string(got) != want {
				t.Errorf("%s: %s differs: %v", name, file, err)
			}
		}
	}
}

func TestAFixedVHDIsWrittenInPlaceAndOutlivesAKill(t *testing.T) {
	t.Parallel()
	vhd := testimage.VirtualDisk(t, testimage.Ext(t, 12*mib, volumetest.Tree{testimage.File("kept", 100_000)}, "-t", "ext4"), "vhd-fixed")
	before, err := os.ReadFile(vhd)
	testenv.Check(t, err)
	s := serve(t, onLoopback, "--rw", "disk="+vhd)
	want := churn(t, s, "/disk", 1)
	s.kill()
	killAfterAChange(t, "--rw", "disk="+vhd)
	out, err := imgnfs(t, "ls", vhd).Output()
	testenv.Check(t, err)
	expectText(t, string(out), "ghost")
	expectRefusal(t, []string{"flatten", vhd, vhd + ".img"}, "interrupted run", "imgnfs serve --rw")
	serve(t, onLoopback, "--rw", "disk="+vhd).stop()

	after, err := os.ReadFile(vhd)
	if footer := len(before) - 512; len(after) != len(before) || !bytes.Equal(after[footer:], before[footer:]) {
		t.Errorf("the size or the footer changed: %v", err)
	}
	raw, files := packAs(t, vhd, "qemu-img convert -f vpc -O raw IN OUT"), t.TempDir()
	testimage.Fsck(t, raw)
	expectText(t, testenv.Run(t, "debugfs", "-R", "ls", raw), "ghost")
	testenv.Run(t, "debugfs", "-R", "rdump / "+files, raw)
	expectChurned(t, files, want)
}
