//go:build linux

package e2e

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func hfsPlusSample(t *testing.T) readOnlySample {
	tree := append(testimage.PortableTree(), testimage.Symlink("vmlinuz", "boot/kernel.img"), testimage.File("10:30", 5))
	return readOnlySample{
		image: testimage.HFSPlus(t, tree), kind: "unix",
		mount: "mount -t hfsplus -o loop,ro $image $dir", modules: []string{"loop", "hfsplus", "nls_utf8"},
	}
}

// dmgSample is judged by the tree that went into it.
func dmgSample(t *testing.T) readOnlySample {
	tree := testimage.PortableTree()[:15]
	path := testimage.HFSPlus(t, tree)
	volume, err := os.ReadFile(path)
	testenv.Check(t, err)
	testenv.Check(t, os.WriteFile(path, appletest.DMG{Codec: appletest.Codecs(t)["LZFSE"], ChunkSize: 64 << 10}.Build(volume), 0o644))
	return readOnlySample{image: path, kind: "unix", manifest: manifestOf(t, testimage.WriteTree(t, tree), "unix")}
}
