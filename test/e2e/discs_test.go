//go:build linux

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/udf"
	"github.com/imgnfs/imgnfs/test/disctest"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// No tool on the host puts links, devices, holes or embedded files into UDF, but Linux does.
func TestUDFThatLinuxWrote(t *testing.T) {
	if !inLab(t) {
		return
	}
	// Its extents need a chain of blocks to list them.
	striped := testimage.File("striped", 0)
	for striped.Size < 150*8192 {
		striped.Chunks = append(striped.Chunks, volumetest.Chunk{Offset: striped.Size + 4096, Data: testimage.Noise(fmt.Sprint(striped.Size), 4096)})
		striped.Size += 8192
	}
	// UDF's names are shorter, and it stores no slash at the end of a target. Linux writes no large device numbers.
	tree := append(disctest.Without(testimage.UnixTree(), "nnn", "link1000", "nvme", "many/Holiday photo 0"), striped,
		testimage.File(strings.Repeat("n", 254), 1), testimage.File("😀", 2), testimage.Symlink("absolute", "/etc/./../x"))
	guest := lab.Guest{Dir: t.TempDir(), Modules: []string{"udf", "loop", "nls_utf8"}}
	testenv.Run(t, "tar", "--sparse", "--numeric-owner", "-cf", filepath.Join(guest.Dir, "tree.tar"), "-C", testimage.WriteTree(t, tree), ".")
	formats := map[string]string{"drive": "-b 512 -r 2.01", "old": "-b 2048 -r 1.02 --ad=short", "sparable": "-m dvdrw"}
	script := "mount -t tmpfs tree /mnt; mkdir /mnt/tree /mnt/udf; tar -xpf tree.tar --numeric-owner -C /mnt/tree\n"
	for name, options := range formats {
		image := filepath.Join(guest.Dir, name)
		testenv.Run(t, "truncate", "-s", "10M", image)
		testenv.Run(t, "mkudffs", append(strings.Fields(options), image)...)
		script += fmt.Sprintf(`cp %s /mnt/image; mount -t udf -o loop /mnt/image /mnt/udf
			touch /mnt/udf/deleted; cp -a --sparse=always /mnt/tree/. /mnt/udf; rm /mnt/udf/deleted
			umount /mnt/udf; cp /mnt/image %[1]s
		`, name)
	}
	guest.Run(t, script)
	engine := disctest.Engine(func(r *disk.Region) (volume.Volume, error) { return udf.Open(r, udf.Options{}) })
	for name := range formats {
		t.Run(name, func(t *testing.T) { engine.Conforms(t, filepath.Join(guest.Dir, name), tree) })
	}
}

func rockRidgeSample(t *testing.T) readOnlySample {
	// Linux misreads large device numbers, and cuts the longest names short.
	tree := disctest.Without(testimage.UnixTree(), "nvme", "nnn")
	text := testimage.File("text", 0)
	text.Size, text.Chunks = 300_000, []volumetest.Chunk{{Data: []byte(strings.Repeat("so it goes ", 20_000))}}
	image := filepath.Join(t.TempDir(), "disc.iso")
	testenv.Run(t, "xorriso", "-hardlinks", "on", "-outdev", image, "-map", testimage.WriteTree(t, append(tree, text)), "/", "-set_filter", "--zisofs", "/text")
	return discSample(image, "unix", "iso9660")
}

func jolietSample(t *testing.T) readOnlySample {
	return discSample(testimage.Disc(t, disctest.Without(testimage.PortableTree(), "nnn", "many/"), "-J"), "unix", "iso9660")
}

func bridgeSample(t *testing.T) readOnlySample {
	return discSample(testimage.Disc(t, disctest.Without(testimage.PortableTree(), "nnn"), "-udf"), "fat", "udf")
}

// discSample has the guest's own driver for a judge.
func discSample(image, kind, driver string) readOnlySample {
	return readOnlySample{
		image: image, kind: kind, modules: []string{"isofs", "udf", "loop", "nls_utf8"},
		mount: "mount -t " + driver + " -o loop,ro,iocharset=utf8 $image $dir",
	}
}
