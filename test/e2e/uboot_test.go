//go:build linux

package e2e

import (
	"hash/crc32"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestUBootLoadsAKernel(t *testing.T) {
	if !inLab(t) {
		return
	}
	image := testimage.Partitioned(t, "gpt",
		testimage.FAT(t, 4*mib, testimage.PortableTree()), testimage.Ext(t, 16*mib, testimage.UnixTree(), "-t", "ext4"))
	hybrid := testimage.HybridISO(t, testimage.UnixTree(), testimage.FAT(t, mib, nil))
	testenv.Run(t, "xz", "-0", "--keep", "--block-size=1MiB", image)
	// The defaults, root_squash and secure, suit it.
	s := serve(t, "--listen=0.0.0.0:2049 --allow="+lab.GuestAddress, image, "installer="+hybrid,
		"--remote-cache-dir="+t.TempDir(), "--unpack-dir="+t.TempDir(),
		"published="+storetest.StartWeb(t, filepath.Dir(hybrid)).URL+"/"+filepath.Base(hybrid),
		"packed="+storetest.StartWeb(t, filepath.Dir(image)).URL+"/disk.img.xz")
	board, kernel := lab.UBoot(t), testimage.Noise("boot/kernel.img", 400_001)
	for _, path := range []string{
		"/disk/p1/BOOT/kernel.img", "/disk/p2/boot/kernel.img", "/disk/p2/vmlinuz", "/disk/p2/dtbs/../kernel.img",
		"/installer/disc/boot/kernel.img", "/installer/disc/vmlinuz", "/published/disc/vmlinuz", "/packed/p2/vmlinuz",
	} {
		if size, crc := board.Fetch(path); size != int64(len(kernel)) || crc != crc32.ChecksumIEEE(kernel) {
			t.Errorf("%s: got %d bytes with CRC %08x", path, size, crc)
		}
	}
	for _, path := range []string{"/disk/p2/missing", "/disk/p2/secret"} {
		if _, _, err := board.TryFetch(path); err == nil {
			t.Errorf("%s was loaded", path)
		}
	}
	s.stopQuietly()
}
