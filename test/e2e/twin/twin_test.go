//go:build linux

package twin

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 1, "how many seeds to try on each format")
	steps     = flag.Int("steps", 1500, "how many operations to make with each seed")
)

// withMounted lends an image to the kernel.
func withMounted(t *testing.T, image string, work func(mounted)) {
	t.Helper()
	reader, dir := testenv.NewReader(t), t.TempDir()
	reader.Insert(image)
	defer reader.Pull()
	if err := testenv.Command(t, "mount", "-t", "ext4", reader.Path, dir).Run(); err != nil {
		testenv.Missing(t, "a kernel that mounts ext4")
	}
	defer testenv.Run(t, "umount", dir)
	if _, err := valueOf(dir, "security.selinux"); err == nil {
		testenv.Missing(t, "a kernel that does not label files")
	}
	work(mounted(dir))
}

func withServed(t *testing.T, image string, work func(*adapter.Exports)) {
	t.Helper()
	opened, err := adapter.Open(image, adapter.Options{Writable: true})
	testenv.Check(t, err)
	defer func() { testenv.Check(t, opened.Close()) }()
	var exports adapter.Exports
	testenv.Check(t, exports.Add("disk", opened))
	work(&exports)
}

// twins makes two copies of a volume that the kernel has filled, and returns their paths.
func twins(t *testing.T, dir, options string, fill func(mounted)) (kernel, ours string) {
	t.Helper()
	image := testimage.Ext(t, 8*testimage.MiB, nil, strings.Fields(options)...)
	withMounted(t, image, func(m mounted) {
		testenv.Check(t, os.Chmod(string(m), 0o777))
		fill(m)
	})
	kernel, ours = filepath.Join(dir, "kernel.img"), filepath.Join(dir, "ours.img")
	testenv.Run(t, "cp", image, kernel)
	testenv.Run(t, "cp", image, ours)
	return kernel, ours
}

// expectTwins has e2fsck and the kernel judge what imgnfs wrote, and imgnfs read what the kernel wrote.
func expectTwins(t *testing.T, kernel, ours string) {
	t.Helper()
	testimage.Fsck(t, ours)
	var want tree
	withMounted(t, kernel, func(m mounted) { want = treeOf(t, m) })
	withMounted(t, ours, func(m mounted) { expectSameTrees(t, "the images, mounted", want, treeOf(t, m)) })
	withServed(t, kernel, func(x *adapter.Exports) {
		expectSameTrees(t, "the kernel's image, served", want, treeOf(t, served{x.List()[0]}))
	})
}

func TestTheAdapterDoesWhatTheKernelDoes(t *testing.T) {
	// Other tests' namespaces would keep copies of the mounts, and so keep the kernel from finishing.
	if !lab.Enter(t) {
		return
	}
	formats := []string{"-t ext4 -b 1024", "-t ext4 -b 4096 -I 512", "-t ext2 -b 1024 -I 128", "-t ext4 -b 4096 -O inline_data"}
	for i, options := range formats {
		t.Run(options, func(t *testing.T) {
			for n := range *seeds {
				seed := (*firstSeed+n)*uint64(len(formats)) + uint64(i)
				kernel, ours := twins(t, t.TempDir(), options, func(m mounted) { match{kernel: m}.play(t, ^seed, 200) })
				withMounted(t, kernel, func(m mounted) {
					withServed(t, ours, func(x *adapter.Exports) {
						match{kernel: m, subject: served{x.List()[0]}}.play(t, seed, *steps)
					})
				})
				expectTwins(t, kernel, ours)
			}
		})
	}
}
