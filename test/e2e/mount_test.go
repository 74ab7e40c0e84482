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
)

// nobody is a user whom /etc/passwd knows, as fusermount3 demands.
const nobody = 65534

// mountLife is a folder with testdata/mount-life.sh and its image.
type mountLife struct{ dir string }

func newMountLife(t *testing.T, dir string) mountLife {
	t.Helper()
	image := testimage.Partitioned(t, "dos", testimage.FAT(t, mib, nil), testimage.Ext(t, 4*mib, nil, "-t", "ext4"))
	testenv.Run(t, "cp", image, "testdata/mount-life.sh", dir)
	return mountLife{dir}
}

// inGuest is a script that takes the NFS route, with no mount.nfs to help it.
func (m mountLife) inGuest() string {
	return fmt.Sprintf(`
		mkdir /run/tmp/life
		cp disk.img mount-life.sh %s /run/tmp/life
		mount --bind /dev/null /usr/sbin/mount.nfs
		(cd /run/tmp/life && bash mount-life.sh ./imgnfs nfs)
		cp /run/tmp/life/disk.img .
	`, os.Getenv(programVariable))
}

func (m mountLife) expectNothingLost(t *testing.T) {
	t.Helper()
	image := filepath.Join(m.dir, "disk.img")
	fat, ext := testimage.Cut(t, image, mib, mib), testimage.Cut(t, image, 2*mib, 4*mib)
	expectWhole(t, fat)
	expectWhole(t, ext)
	expectText(t, testenv.Run(t, "mtype", "-i", fat, "::daemon"), "daemon")
	for _, name := range []string{"daemon", "busy", "lazy", "forced", "killed"} {
		if got := testenv.Run(t, "debugfs", "-R", "cat "+name, ext); got != name+"\n" {
			t.Errorf("%s holds %q", name, got)
		}
	}
}

// folderForFUSE belongs to nobody, who may use FUSE.
func folderForFUSE(t *testing.T) string {
	t.Helper()
	testenv.Tool(t, "fusermount3")
	if as(nobody, testenv.Command(t, "sh", "-c", ": <>/dev/fuse")).Run() != nil {
		testenv.Missing(t, "/dev/fuse for ordinary users")
	}
	dir := t.TempDir()
	published(t, filepath.Join(dir, "file"))
	testenv.Check(t, os.Chown(dir, nobody, nobody))
	return dir
}

func runAsNobody(t *testing.T, dir string, args ...string) string {
	t.Helper()
	testenv.Run(t, "chown", "-R", fmt.Sprint(nobody), dir)
	command := as(nobody, testenv.Command(t, "bash", args...))
	command.Dir, command.Env = dir, append(os.Environ(), "XDG_STATE_HOME="+dir, "TMPDIR="+dir)
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	return string(out)
}

func TestAnOrdinaryUsersMountLosesNothingHoweverItEnds(t *testing.T) {
	if !inLab(t) {
		return
	}
	life := newMountLife(t, folderForFUSE(t))
	runAsNobody(t, life.dir, "mount-life.sh", os.Getenv(programVariable), "fuse")
	life.expectNothingLost(t)
}

func TestTheDemoMountsAndLeavesNothingBehind(t *testing.T) {
	if !inLab(t) {
		return
	}
	out := runAsNobody(t, folderForFUSE(t), "-ec", `mkdir m; "$0" demo --daemon m; echo new >m/p2/new; echo in: $(ls m/p1) $(cat m/p2/new)
		"$0" unmount m; echo "left: $(ls -R)."`, os.Getenv(programVariable))
	expectText(t, out, "Mounted the sample disk on m (writable", "README.txt new", "left: .: m ./m:.")
}

func TestUnmountFailsIfTheLastChangesCannotBeWritten(t *testing.T) {
	if !inLab(t) {
		return
	}
	dir := folderForFUSE(t)
	testenv.Run(t, "mount", "-t", "tmpfs", "-o", "size=2m,mode=755", "tmpfs", dir)
	defer testenv.Run(t, "umount", "-l", dir)
	testenv.Run(t, "mkfs.fat", "-C", filepath.Join(dir, "disk.img"), "16384")
	out := runAsNobody(t, dir, "-c", `mkdir m; "$0" mount --rw --daemon disk.img m; head -c 4M /dev/urandom >m/large
		"$0" unmount m; echo "status $?"; rm "$(grep -ls "$PWD" /tmp/imgnfs-mounts-$UID/*.log)"`, os.Getenv(programVariable))
	expectText(t, out, "no space left on device; once that is put right", "status 1")
}

func TestUnmountFailsIfAnotherProgramChangedTheImage(t *testing.T) {
	if !inLab(t) {
		return
	}
	dir := folderForFUSE(t)
	testenv.Tool(t, "mmd")
	testenv.Run(t, "mkfs.fat", "-C", filepath.Join(dir, "disk.img"), "1024")
	out := runAsNobody(t, dir, "-c", `mkdir m; "$0" mount --rw disk.img m | { read -r; mmd -i disk.img ::theirs
		timeout 120 sh -c 'until [ -d m/theirs ]; do sleep 0.1; done 2>/dev/null'; "$0" unmount m; echo "status $?"; }`, os.Getenv(programVariable))
	expectText(t, out, "another program changed it while it was mounted", "check it with fsck", "status 1")
}

func TestEachMissingPartOfAMountNamesItsRemedy(t *testing.T) {
	if !inLab(t) {
		return
	}
	dir := folderForFUSE(t)
	newMountLife(t, dir)
	try := func(script string) string {
		return runAsNobody(t, dir, "-c", `mkdir -p m; `+script+` 2>&1; echo "status $?"`, os.Getenv(programVariable))
	}
	expectText(t, try(`PATH= "$0" mount disk.img m`), "fusermount3 is not installed; install the package fuse3", "status 1")
	expectText(t, try(`"$0" mount --via nfs disk.img m`), "needs root", "sudo", "status 1")
	expectText(t, try(`"$0" mount --daemon disk.img:/p3 m`), "no such partition", "status 1")
	expectText(t, try(`"$0" mount --overlay m/o disk.img m`), "would hide m/o", "status 1")
	expectText(t, try(`"$0" mount disk.img /proc`), "already mounted, from proc", "status 1")

	testenv.Run(t, "mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", dir+"/m")
	expectText(t, try(`"$0" unmount m`), "was not mounted by 'imgnfs mount'; use umount m", "status 1")
	testenv.Run(t, "umount", dir+"/m")

	// Where the kernel has a client, this mounts.
	said, _ := imgnfs(t, "mount", "--via=nfs", "--daemon", dir+"/disk.img", dir+"/m").CombinedOutput()
	if known, _ := os.ReadFile("/proc/filesystems"); bytes.Contains(known, []byte("\tnfs\n")) {
		testenv.Check(t, imgnfs(t, "unmount", dir+"/m").Run())
	} else {
		expectText(t, string(said), "no NFS client", "modprobe nfsv3", "--via fuse")
	}

	hidden := testenv.Command(t, "unshare", "-m", "sh", "-c", `mount -t tmpfs tmpfs /dev && "$0" mount disk.img m`, os.Getenv(programVariable))
	hidden.Dir = dir
	out, _ := hidden.CombinedOutput()
	expectText(t, string(out), "/dev/fuse cannot be opened", "modprobe fuse", "--device /dev/fuse")
}
