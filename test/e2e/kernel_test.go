//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// shellFunctions run on the host and in the guest. Debian's mount.nfs refuses version 2, which
// busybox hands straight to the kernel.
const shellFunctions = `
mount_nfs() { # VERSION EXPORT DIR [OPTIONS]
  mkdir -p "$3"
  busybox mount -t nfs -o "vers=$1,nolock,tcp,port=2049,mountport=2049,mountproto=tcp${4:+,$4}" "192.0.2.1:$2" "$3"
}
manifest() ( # DIR fat|unix
  cd "$1"
  each() { find . -mindepth 1 -name lost+found -prune -o "$@"; }
  {
    each -printf '%p %y %T@\n'
    each ! -type d -printf '%p %s bytes, %n links, %l\n'
    each -type f -exec md5sum {} +
    if [ "$2" = unix ]; then
      each -printf '%p %m %U:%G\n'
      each \( -type b -o -type c \) -exec stat -c '%n %t,%T' {} +
    fi
  } | LC_ALL=C sort
)
`

func manifestOf(t *testing.T, dir, kind string) string {
	t.Helper()
	return testenv.Run(t, "bash", "-euo", "pipefail", "-c", shellFunctions+`manifest "$0" "$1"`, dir, kind)
}

func expectManifest(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	testenv.Check(t, err)
	if diff := cmp.Diff(strings.Split(want, "\n"), strings.Split(string(got), "\n")); diff != "" || want == "" {
		t.Errorf("%s differs from its source (-want +got):\n%s", filepath.Base(path), diff)
	}
}

func TestTheKernelReadsEveryFormatAndWritesThroughEveryContainer(t *testing.T) {
	if !inLab(t) {
		return
	}
	portable, unix := testimage.PortableTree(), testimage.UnixTree()
	images := map[string]string{
		"fat12": testimage.FAT(t, 4*mib, portable, "-F", "12"),
		"fat16": testimage.FAT(t, 16*mib, portable, "-F", "16"),
		"fat32": testimage.FAT(t, 40*mib, portable, "-F", "32"),
		"ext2":  testimage.Ext(t, 16*mib, unix, "-t", "ext2"),
		"ext3":  testimage.Ext(t, 16*mib, unix, "-t", "ext3", "-b", "2048"),
		"ext4":  testimage.Ext(t, 16*mib, unix, "-t", "ext4", "-b", "4096"),
	}
	want := map[string]string{
		"fat":  manifestOf(t, testimage.WriteTree(t, portable), "fat"),
		"unix": manifestOf(t, testimage.WriteTree(t, unix), "unix"),
	}
	kinds := map[byte]string{'f': "fat", 'e': "unix"}
	overlaid := newOverlaidDisks(t)
	args, script := overlaid.args, shellFunctions+overlaid.script
	for name, path := range images {
		expectUnchanged(t, path)
		args = append(args, name+"="+path)
		script += fmt.Sprintf(`for v in 2 3; do
			mount_nfs $v /%[1]s /mnt/%[1]s$v
			grep -q "/mnt/%[1]s$v .*vers=$v" /proc/mounts
			manifest /mnt/%[1]s$v %[2]s >%[1]s.v$v
			if touch /mnt/%[1]s$v/new 2>error; then exit 1; fi
			grep -q 'Read-only file system' error
		done
		`, name, kinds[name[0]])
	}
	s, dir := serve(t, toGuest, args...), t.TempDir()
	life := newMountLife(t, dir)
	stores := newFaultyStores(t)
	guest := lab.Guest{Dir: dir}.Start(t, script+stores.script+life.inGuest())
	stores.inflict(guest, dir)
	guest.Wait()
	s.stopQuietly()
	t.Run("and imgnfs mount takes the NFS route", life.expectNothingLost)
	overlaid.check(t)
	for name := range images {
		expectManifest(t, filepath.Join(dir, name+".v2"), want[kinds[name[0]]])
		expectManifest(t, filepath.Join(dir, name+".v3"), want[kinds[name[0]]])
	}
}

func TestAPlainMountWalksIntoEachPartitionAndOutlivesARestart(t *testing.T) {
	if !inLab(t) {
		return
	}
	portable, unix := testimage.PortableTree(), testimage.UnixTree()
	image := testimage.Partitioned(t, "dos", testimage.FAT(t, 40*mib, portable, "-F", "32"), testimage.Ext(t, 16*mib, unix, "-t", "ext4"))
	expectUnchanged(t, image)
	s, dir := serve(t, toGuest, "raspios="+image), t.TempDir()
	guest := lab.Guest{Dir: dir}.Start(t, shellFunctions+lab.StartStatd+`
		mkdir /mnt/plain
		mount 192.0.2.1:/raspios /mnt/plain
		echo top $(ls /mnt/plain)
		manifest /mnt/plain/p1 fat >p1
		manifest /mnt/plain/p2 unix >p2
		echo devices $(stat -c %d /mnt/plain /mnt/plain/p1/. /mnt/plain/p2/. | sort -u | wc -l)
		mount_nfs 2 /raspios /mnt/v2
		manifest /mnt/v2/p2 unix >p2.v2

		exec 3</mnt/plain/p1/boot/kernel.img 4</mnt/plain/p2/boot/kernel.img
		touch opened
		until [ -e restarted ]; do sleep 0.1; done
		echo 3 >/proc/sys/vm/drop_caches
		cat <&3 >kernel1
		cat <&4 >kernel2`+remoteOutageScript)
	guest.Await("opened")
	s.kill()
	remote := newRemoteDisk(t)
	s = serve(t, toGuest, append(remote.arguments(), "raspios="+image)...)
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "restarted"), nil, 0o644))
	remote.interruptGuest(s, guest, dir)
	expectText(t, guest.Wait(), "top p1 p2", "devices 3")
	remote.checkGuest(s, dir)

	source := testimage.WriteTree(t, unix)
	expectManifest(t, filepath.Join(dir, "p1"), manifestOf(t, testimage.WriteTree(t, portable), "fat"))
	expectManifest(t, filepath.Join(dir, "p2"), manifestOf(t, source, "unix"))
	expectManifest(t, filepath.Join(dir, "p2.v2"), manifestOf(t, source, "unix"))
	for _, name := range []string{"kernel1", "kernel2"} {
		testenv.Run(t, "cmp", filepath.Join(dir, name), filepath.Join(source, "boot/kernel.img"))
	}
}

func TestTheKernelReadsThroughGoNFSAndFindsAnotherImageStale(t *testing.T) {
	if !inLab(t) {
		return
	}
	unix := testimage.UnixTree()
	s, dir := serve(t, toGuest+" --core=go-nfs", testimage.Ext(t, 16*mib, unix)), t.TempDir()
	guest := lab.Guest{Dir: dir, Modules: []string{"nfsv4"}}.Start(t, shellFunctions+`
		mount -t nfs -o nolock 192.0.2.1:/disk /mnt
		manifest /mnt unix >tree
		exec 3</mnt/readme
		touch opened
		until [ -e swapped ]; do sleep 0.1; done
		echo 3 >/proc/sys/vm/drop_caches
		cat <&3 || true`)
	guest.Await("opened")
	s.stopQuietly()
	serve(t, toGuest, testimage.Ext(t, 16*mib, unix))
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "swapped"), nil, 0o644))
	expectText(t, guest.Wait(), "Stale file handle")
	expectManifest(t, filepath.Join(dir, "tree"), manifestOf(t, testimage.WriteTree(t, unix), "unix"))
}
