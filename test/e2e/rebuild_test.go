//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// rebuild makes three images in the folder $0, whose files say $1. Nothing but those bytes and one name
// tells two builds of same.img apart.
const rebuild = `cd "$0"; PATH=$PATH:/sbin:/usr/sbin
rm -rf tree; mkdir -p tree/boot; echo "$1" >tree/boot/kernel; : >"tree/only-$1"
find tree -exec touch -d @1700000000 {} +
mke2fs -qF -t ext4 -d tree fresh.img 8M
E2FSPROGS_FAKE_TIME=1700000000 mke2fs -qF -t ext4 -U 11111111-2222-3333-4444-555555555555 -d tree same.img 8M
truncate -s 16M next; printf '2048,8192,1\n10240,16384,83\n' | sfdisk -q --no-tell-kernel next
mkfs.fat --offset 2048 next 4096; mcopy -sm -i next@@1M tree/* ::
mke2fs -qF -t ext4 -d tree -E offset=$((10240 * 512)) next 8M
mv next card.img`

func TestTheKernelReadsAcrossARebuildWithNoRemount(t *testing.T) {
	if !inLab(t) {
		return
	}
	images, signals := t.TempDir(), t.TempDir()
	testenv.Run(t, "sh", "-ec", rebuild, images, "v1")
	s := serve(t, toGuest, filepath.Join(images, "fresh.img"), filepath.Join(images, "same.img"), filepath.Join(images, "card.img"))
	guest := lab.Guest{Dir: signals}.Start(t, shellFunctions+`
		signals=$PWD
		mount_nfs 3 /fresh /mnt/fresh; mount_nfs 3 /same /mnt/same; mount_nfs 2 /same /mnt/same2
		mount_nfs 3 /card /mnt/card; mount_nfs 3 /card/p2 /mnt/root
		for version in v1 v2 v3; do
			for root in fresh same same2 card/p1 card/p2 root; do
				echo "$root has" $(ls "/mnt/$root" | grep only) "and $(cat "/mnt/$root/boot/kernel")"
			done
			[ $version = v1 ] && exec 3</mnt/same/boot/kernel
			touch "$signals/read-$version"
			[ $version = v3 ] || until [ -e "$signals/after-$version" ]; do sleep .1; done
		done
		dd iflag=direct bs=4096 <&3 2>&1 || true`)
	for i, version := range []string{"v1", "v2"} {
		guest.Await("read-" + version)
		testenv.Run(t, "sh", "-ec", rebuild, images, []string{"v2", "v3"}[i])
		await(t, "the new builds", func() bool {
			return strings.Count(s.log.String(), "serving the new contents") >= 3*(i+1) && isSettled(t, s)
		})
		testenv.Check(t, os.WriteFile(filepath.Join(signals, "after-"+version), nil, 0o644))
	}
	output := guest.Wait()
	for _, root := range []string{"fresh", "same", "same2", "card/p1", "card/p2", "root"} {
		for _, version := range []string{"v1", "v2", "v3"} {
			expectText(t, output, root+" has only-"+version+" and "+version)
		}
	}
	expectText(t, output, "Stale file handle")
}

// isSettled asks for each export, which makes the server look at its file.
func isSettled(t *testing.T, s *server) bool {
	t.Helper()
	c := dial(t, "tcp", s.address, 3)
	_, fresh := c.Mount("/fresh")
	_, same := c.Mount("/same")
	_, card := c.Mount("/card")
	return errors.Join(fresh, same, card) == nil
}

func TestAServerSaysThatItHasStoppedWriting(t *testing.T) {
	if !inLab(t) {
		return
	}
	testenv.NeedRoot(t)
	image := testimage.Ext(t, 16*mib, volumetest.Tree{testimage.File("config", 100)}, "-t", "ext4")
	control := "--control=" + shortPath(t, "sock")
	s := labServer{server: serve(t, "--rw --metrics=127.0.0.1:9049", control, "disk="+image), control: control}
	c := dial(t, "tcp", s.address, 3)
	root, err := c.Mount("/disk")
	testenv.Check(t, err)
	expectText(t, s.ask("health")+fetch("http://127.0.0.1:9049/metrics"), "healthy", `imgnfs_export_changed{export="/disk"} 0`)

	testenv.Run(t, "unshare", "--mount", "sh", "-ec", `mount -o loop "$0" "$1"; echo precious >"$1/thesis"; umount "$1"`, image, t.TempDir())
	if _, err := c.Create(root, "note", nfsclient.Guarded, nfsclient.Settings{}); err == nil {
		t.Error("a file was made after the loop mount")
	}
	await(t, "the new contents", func() bool {
		_, _, err := c.Lookup(root, "thesis")
		return err == nil
	})
	health, err := imgnfs(t, "health", control).CombinedOutput()
	if err == nil {
		t.Error("the server is healthy")
	}
	for _, text := range []string{string(health), s.ask("status"), s.log.String()} {
		expectText(t, text, image+" was changed by another program", "imgnfs eject --undo disk")
	}
	expectText(t, s.ask("status", "--json"), `"changed": "`+image)
	expectText(t, fetch("http://127.0.0.1:9049/metrics"), `imgnfs_export_changed{export="/disk"} 1`)

	await(t, "the loop device to go", func() bool { return imgnfs(t, "eject", "--undo", "disk", control).Run() == nil })
	_, err = c.Create(root, "note", nfsclient.Guarded, nfsclient.Settings{})
	testenv.Check(t, err)
	expectText(t, s.ask("health"), "healthy")
	s.stop()
	testimage.Fsck(t, image)
	expectText(t, testenv.Run(t, "debugfs", "-R", "cat thesis", image), "precious")
}

func TestAnEditIsNoticedUnderBusyWriters(t *testing.T) {
	if !inLab(t) {
		return
	}
	image := testimage.Ext(t, 256*mib, volumetest.Tree{testimage.File("config", 100)}, "-t", "ext4")
	s := serve(t, "--rw", "disk="+image)
	c := dial(t, "tcp", s.address, 3)
	root, err := c.Mount("/disk")
	testenv.Check(t, err)
	config, _, err := c.Lookup(root, "config")
	testenv.Check(t, err)
	w := startWriters(t, s.address, root, config)
	await(t, "some files", func() bool { return w.acknowledged.Load() > 20 })

	// One byte, where no metadata is.
	testenv.Run(t, "sh", "-c", `printf x | dd of="$0" bs=1 seek=200M conv=notrunc`, image)
	if _, err := c.Write(config, 0, []byte("late"), nfsclient.FileSync); !errors.Is(err, stale) {
		t.Errorf("the next write gave %v", err)
	}
	await(t, "the new contents", func() bool { return strings.Contains(s.log.String(), "serving the new contents") })
	left, calls := readAll(t, image), w.calls.Load()
	await(t, "more calls", func() bool { return w.calls.Load() > calls+20 })
	w.stop()
	if s.stop(); !bytes.Equal(readAll(t, image), left) {
		t.Error("the image was written again")
	}
}
