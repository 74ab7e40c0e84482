//go:build linux

package e2e

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func squashFSSample(t *testing.T) readOnlySample {
	return readOnlySample{
		image: testimage.SquashFS(t, testimage.WriteTree(t, testimage.UnixTree()), "-comp", "xz", "-no-exports"), kind: "unix",
		mount: "mount -t squashfs -o loop,ro $image $dir", modules: []string{"loop", "squashfs"},
	}
}

// lvmSample has imgnfs fill a scattered volume. The device mapper, e2fsck and Linux's ext4 must then find the same files.
func lvmSample(t *testing.T) readOnlySample {
	testenv.Tool(t, "lvm")
	ext, err := os.ReadFile(testimage.Ext(t, 2*mib, nil, "-t", "ext4", "-O", "^has_journal"))
	testenv.Check(t, err)
	g := lvmtest.Group{Name: "my-vg", Sizes: []int64{2 * mib, 2 * mib}, Volumes: []lvmtest.Volume{lvmtest.Scattered("lv", 32, ext)}}
	image := testimage.Partitioned(t, "gpt", g.Files(t)...)
	tree := testimage.PortableTree()[:15]
	tree = append(tree, testimage.File("large", 1100<<10))
	testenv.Run(t, os.Getenv(programVariable), "cp", testimage.WriteTree(t, tree)+"/.", image+":/my--vg-lv/")
	return readOnlySample{image: image, folder: "my--vg-lv", kind: "unix", modules: []string{"loop", "dm-mod", "ext4", "crc32c_generic"}, mount: `
		mkdir /run/lvm.etc; cat >/run/lvm.etc/lvm.conf <<<'` + lvmtest.Config + `'
		devices=$(losetup -f --show -o 1M --sizelimit 2M $image),$(losetup -f --show -o 3M --sizelimit 2M $image)
		LVM_SYSTEM_DIR=/run/lvm.etc lvm vgchange -ay --nolocking --devices $devices my-vg
		e2fsck -fn /dev/mapper/my--vg-lv
		mount -t ext4 -o ro /dev/mapper/my--vg-lv $dir`}
}
