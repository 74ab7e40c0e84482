//go:build linux

package e2e

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const netbootInit = `#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
mount -t proc proc /proc
grep ' / nfs ' /proc/mounts
mkdir -p /var/log /opt
cp /bin/busybox /opt/busybox
/opt/busybox echo booted >/var/log/boot.log
sync
echo all done
poweroff -f
`

func TestLinuxBootsFromAnExportedPartition(t *testing.T) {
	if !inLab(t) {
		return
	}
	tree := t.TempDir()
	for _, dir := range []string{"dev", "proc", "sbin"} {
		testenv.Check(t, os.Mkdir(filepath.Join(tree, dir), 0o755))
	}
	testenv.Run(t, "install", "-D", testenv.Tool(t, "busybox"), tree+"/bin/busybox")
	testenv.Check(t, os.WriteFile(tree+"/sbin/init", []byte(netbootInit), 0o755))
	root := testimage.Blank(t, 32*mib)
	testenv.Run(t, "mke2fs", "-q", "-t", "ext4", "-d", tree, root)
	image := testimage.Partitioned(t, "dos", testimage.FAT(t, 4*mib, nil), root)

	s := serve(t, toGuest+" --rw", "pi="+image)
	expectText(t, lab.Netboot(t, "/pi/p2"), "192.0.2.1:/pi/p2 / nfs rw", "all done")
	s.stopQuietly()

	root = partitionOf(t, image, 2)
	testimage.Fsck(t, root)
	expectText(t, testenv.Run(t, "debugfs", "-R", "cat /var/log/boot.log", root), "booted")
}

// partitionOf copies a partition into an image of its own.
func partitionOf(t *testing.T, image string, number int) string {
	t.Helper()
	file, err := os.Open(image)
	testenv.Check(t, err)
	defer file.Close()
	info, err := file.Stat()
	testenv.Check(t, err)
	table, err := mbr.Read(io.NewSectionReader(file, 0, info.Size()), 0)
	testenv.Check(t, err)
	return testimage.Cut(t, image, table.Partitions[number-1].Start, table.Partitions[number-1].Size)
}
