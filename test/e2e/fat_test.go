//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// driverChanges runs on each volume in the guest, and on a copy of the tree on the host.
const driverChanges = `
change() ( # DIR
  cd "$1"
  rm readme many/*1.jpeg
  mv boot/overlays vacant/Überlagert
  mv MiXed.c 'A name from the kernel.c'
  head -c 70000 boot/kernel.img >>UPPER.TXT
  truncate -s 100000 boot/kernel.img
  mkdir fresh
  cp many/*2.jpeg fresh
  find . -mindepth 1 -exec touch -d @1700000000 {} +
)
`

// fillFAT writes a tree. Each node is made in the root and then moved, and all files grow at once.
func fillFAT(e volume.Editor, t *testing.T, tree volumetest.Tree) {
	const piece = 3000
	refs := make([]volume.Ref, len(tree))
	for i, f := range tree {
		node, err := e.Create(e.Root(), "Under construction", volume.NewNode{Type: f.Type, Mode: f.Mode})
		testenv.Check(t, err)
		testenv.Check(t, e.Rename(e.Root(), "Under construction", volumetest.Find(t, e, filepath.Dir(f.Path)).Ref, filepath.Base(f.Path)))
		refs[i] = node.Ref
	}
	for off, more := int64(0), true; more; off += piece {
		more = false
		for i, f := range tree {
			if off < f.Size {
				testenv.Check(t, e.Write(refs[i], f.Content(off, piece), off))
				more = true
			}
		}
	}
	for i, f := range tree {
		testenv.Check(t, e.SetAttr(refs[i], volume.Settings{Modified: &f.Modified}))
	}
}

func TestTheKernelsFATDriversReadOurWritesAndWeReadTheirs(t *testing.T) {
	if !inLab(t) {
		return
	}
	tree, dir := testimage.PortableTree(), t.TempDir()
	// The crowd of small files is slow in the guest, and a third of it still spans clusters.
	tree = tree[:len(tree)-100]
	images := map[string]string{
		"fat12": testimage.FAT(t, 2*mib, nil, "-F", "12", "-s", "1"),
		"fat16": testimage.FAT(t, 9*mib, nil, "-F", "16", "-s", "4"),
		"fat32": testimage.FAT(t, 34*mib, nil, "-F", "32", "-s", "1"),
		"exfat": testimage.ExFAT(t, 8*mib, nil, "-c", "1K"),
	}
	script := shellFunctions + driverChanges
	for name, path := range images {
		image, err := adapter.Open(path, adapter.Options{Writable: true, Location: time.UTC})
		testenv.Check(t, err)
		testenv.Check(t, image.Partitions[0].Volume.(volume.Writable).Update(volume.Transaction{}, func(e volume.Editor) error {
			fillFAT(e, t, tree)
			return nil
		}))
		testenv.Check(t, image.Close())
		testimage.Fsck(t, path)
		testenv.Check(t, os.Rename(path, filepath.Join(dir, name)))
		driver := map[bool]string{true: "exfat -o loop", false: "vfat -o loop,utf8,tz=UTC"}[name == "exfat"]
		script += fmt.Sprintf(`cp %[1]s /run; busybox mount -t %s /run/%[1]s /mnt; manifest /mnt fat >%[1]s.seen
change /mnt; busybox umount /mnt; cp /run/%[1]s .
`, name, driver)
	}
	modules := []string{"loop", "vfat", "exfat", "nls_cp437", "nls_ascii", "nls_utf8"}
	lab.Guest{Dir: dir, Modules: modules}.Run(t, script+"! dmesg | grep -i fat-fs")

	source := testimage.WriteTree(t, tree)
	before := manifestOf(t, source, "fat")
	testenv.Run(t, "bash", "-euc", driverChanges+`change "$0"`, source)
	for name := range images {
		path, out := filepath.Join(dir, name), filepath.Join(t.TempDir(), "out")
		expectManifest(t, path+".seen", before)
		testimage.Fsck(t, path)
		if text, err := imgnfs(t, "cp", "-r", path+":/", out).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, text)
		}
		testenv.Check(t, os.WriteFile(path+".read", []byte(manifestOf(t, out, "fat")), 0o644))
		expectManifest(t, path+".read", manifestOf(t, source, "fat"))
	}
}
