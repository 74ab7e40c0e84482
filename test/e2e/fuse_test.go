//go:build linux

package e2e

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// namedUser is nobody, since fusermount3 refuses a user who has no name.
const namedUser = 65534

// fuseUser mounts one image on the folder mnt in a home of its own.
type fuseUser struct {
	t           *testing.T
	uid         uint32
	home, image string
	server      *server
}

func newFUSEUser(t *testing.T, uid uint32, image string) *fuseUser {
	t.Helper()
	testenv.Tool(t, "fusermount3")
	u := &fuseUser{t: t, uid: uid, home: filepath.Dir(published(t, image)), image: image}
	if os.Geteuid() == 0 {
		testenv.Check(t, errors.Join(os.Chown(u.home, int(uid), int(uid)), os.Chown(image, int(uid), int(uid))))
	}
	if u.command("sh", "-c", ": <> /dev/fuse").Run() != nil {
		testenv.Missing(t, "access to /dev/fuse")
	}
	t.Cleanup(func() { _ = u.command("fusermount3", "-uz", "mnt").Run() })
	return u
}

func (u *fuseUser) command(tool string, args ...string) *exec.Cmd {
	command := as(u.uid, testenv.Command(u.t, tool, args...))
	command.Dir = u.home
	command.Env = append(command.Env, "HOME="+u.home, "XDG_STATE_HOME="+u.home, "XDG_RUNTIME_DIR="+u.home)
	return command
}

func (u *fuseUser) run(tool string, args ...string) string {
	u.t.Helper()
	out, err := u.command(tool, args...).CombinedOutput()
	if err != nil {
		u.t.Fatalf("%s %.200q: %v\n%s", tool, args, err, out)
	}
	return string(out)
}

func (u *fuseUser) mount(flags ...string) {
	u.t.Helper()
	u.run("mkdir", "-p", "mnt")
	u.server = launch(u.t, u.command(os.Getenv(programVariable), append([]string{"mount", "--via=fuse", "--rw", u.image, "mnt"}, flags...)...))
}

// unmount also removes the folder, which ends the copies that other tests' mount namespaces have made of the mount.
func (u *fuseUser) unmount() {
	u.t.Helper()
	u.run("sh", "-c", "fusermount3 -u mnt && rmdir mnt")
	if err := u.server.command.Wait(); err != nil {
		u.t.Fatalf("%v: %s", err, u.server.log)
	}
}

func (u *fuseUser) exercise(kind, want string) {
	u.t.Helper()
	// The user may not be able to reach the source tree.
	python, path, _ := strings.Cut(exerciseScript(u.t), " ")
	script, err := os.ReadFile(path)
	testenv.Check(u.t, err)
	expectText(u.t, u.run(python, "-c", string(script), "mnt", kind, "shared"), want)
}

func TestProgramsWorkOnAnOrdinaryUsersFUSEMount(t *testing.T) {
	t.Parallel()
	for _, f := range formatsNamed("ext4", "fat32", "exfat") {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			u := newFUSEUser(t, namedUser, f.make(t, nil))
			if u.mount(); f.unix {
				u.exercise("posix", "18 passed, 0 failed")
			} else {
				u.exercise("fat", "12 passed, 0 failed")
			}
			u.unmount()
			expectWhole(t, u.image)
		})
	}
}

func TestAnOrdinaryUserEditsRootsFilesOnAFUSEMount(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	tree := volumetest.Tree{testimage.Dir("etc"), testimage.File("etc/conf", 10), testimage.Node("tmp", volume.Directory, 0o1777)}
	image := formatsNamed("ext4")[0].make(t, tree)
	testenv.RunWithInput(t, "sif etc uid 0\nsif etc/conf uid 0\nsif etc/conf mode 0100640\n", "debugfs", "-w", image)
	u := newFUSEUser(t, namedUser, image)
	u.mount()
	got := u.run("sh", "-ec", `cd mnt; echo old > etc/conf; sed -i s/old/new/ etc/conf; cp -a etc copy; echo > etc/new; echo > tmp/new
		cat copy/conf; stat -c '%n %u %a' etc/conf copy/conf; stat -c '%n %u' etc/new tmp/new`)
	if want := "new\netc/conf 0 640\ncopy/conf 0 640\netc/new 0\ntmp/new 65534\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	// These set a mode through an ACL, which Linux allows only to the owner.
	expectText(t, u.run("sh", "-ec", `mkdir -m 750 bin; printf '#!/bin/sh\necho ran\n' > bin/run; chmod 751 bin/run; cd mnt
		install -m 750 ../bin/run installed; cp -r --preserve=mode ../bin bin; cp --preserve=mode ../bin/run etc/new
		./installed; etc/new; mkdir made; stat -c '%n %u %a' installed bin bin/run etc/new; stat -c %u made made`),
		"ran ran installed 0 750 bin 0 750 bin/run 0 751 etc/new 0 751 0 0")
	u.unmount()
	expectWhole(t, image)
}

func TestProgramsWorkOnAFUSEMountThatAllowsOthers(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	u := newFUSEUser(t, 0, formatsNamed("ext4")[0].make(t, nil))
	u.mount("--allow-other")
	u.exercise("posix", "19 passed, 0 failed")
	u.unmount()
	expectWhole(t, u.image)
}

func TestThePOSIXCasesPassOnAnOrdinaryUsersFUSEMount(t *testing.T) {
	t.Parallel()
	// It wants a process's lock to keep out that same process, which POSIX forbids. go-fuse skips it too.
	const contrary = "FcntlFlockLocksFile"
	u := newFUSEUser(t, namedUser, formatsNamed("ext4")[0].make(t, nil))
	u.mount()
	out := u.run("env", "TMPDIR="+u.home+"/mnt", posixProgram(t), "-test.v", "-test.skip=/"+contrary)
	for name := range posixtest.All {
		switch name {
		case contrary:
		case "XAttrLarge": // Its value is larger than a block, which ext4 refuses without ea_inode.
			expectText(t, out, "SKIP: TestPOSIX/"+name+" ")
		default:
			expectText(t, out, "PASS: TestPOSIX/"+name+" ")
		}
	}
	u.unmount()
	expectWhole(t, u.image)
}

// busyWriter keeps an unlinked file open, prints the number of each file that it has synced, and goes on for ever.
const busyWriter = `cd mnt; exec 3> unlinked; rm unlinked; i=0
while i=$((i + 1)); do
	echo more >&3; mkdir -p d$((i % 3)); yes "file $i" | head -c 70000 > d$((i % 3))/new; mv d$((i % 3))/new $i
	sync $i; echo $i; head -c 2000000 /dev/zero > large; rm -r large d$((i % 3))
done`

func TestAFUSEMountThatIsKilledInMidWriteLosesNothingSynced(t *testing.T) {
	t.Parallel()
	for _, f := range formatsNamed("ext4", "fat32") {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			const synced = 5
			u := newFUSEUser(t, namedUser, f.make(t, nil))
			u.mount()
			writer := u.command("sh", "-ec", busyWriter)
			out, err := writer.StdoutPipe()
			testenv.Check(t, errors.Join(err, writer.Start()))
			for lines := bufio.NewScanner(out); lines.Text() != fmt.Sprint(synced); {
				if !lines.Scan() {
					t.Fatalf("the writer ended: %s", u.server.log)
				}
			}
			u.server.kill()
			_ = writer.Wait()
			u.run("fusermount3", "-uz", "mnt")

			u.mount()
			for i := 1; i <= synced; i++ {
				if u.run("cat", fmt.Sprint("mnt/", i)) != string(bytes.Repeat(fmt.Appendln(nil, "file", i), 10_000)) {
					t.Errorf("file %d differs", i)
				}
			}
			u.unmount()
			testimage.Fsck(t, u.image)
			if names := u.run(os.Getenv(programVariable), "ls", u.image+":/"); strings.Contains(names, "~") {
				t.Errorf("the unlinked file is left:\n%s", names)
			}
		})
	}
}
