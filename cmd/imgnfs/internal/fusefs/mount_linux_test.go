//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAMountIsNamedAndGivesNoRights(t *testing.T) {
	t.Parallel()
	m := mount(t, request{Image: ext4(t), Options: Options{Source: "a,b.img", ReadOnly: true}})
	mounts, err := os.ReadFile("/proc/self/mounts")
	if m.check(err); !strings.Contains(string(mounts), "a,b.img "+m.Folder+" fuse.imgnfs ro,nosuid,nodev,") {
		t.Errorf("/proc/self/mounts has:\n%s", mounts)
	}
	m.expectError("a change", os.Mkdir(m.at("d"), 0o755), unix.EROFS)
	dir := m.open("lost+found", os.O_RDONLY)
	m.expectError("unmounting it in use", Unmount(m.Folder), ErrBusy)
	m.check(dir.Sync(), dir.Close())
	m.endClean()
}

func TestAnAbortKeepsWhatWasWrittenToAMapping(t *testing.T) {
	t.Parallel()
	m := mount(t, request{Image: ext4(t), Aborts: true})
	want := testimage.Noise("f", 100_000)
	file := m.openWith("f", make([]byte, len(want)))
	view, err := unix.Mmap(int(file.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	m.check(err)
	copy(view, want)
	m.check(Detach(m.Folder), m.input.WriteByte('\n'), m.input.Flush(), m.server.Wait(), unix.Munmap(view))
	if testenv.Run(t, "debugfs", "-R", "cat f", m.Image) != string(want) {
		t.Error("debugfs reads other contents")
	}
}

func TestARebuiltImageIsNotServedFromTheKernelsCaches(t *testing.T) {
	t.Parallel()
	build := func(t *testing.T, size int, only string) string {
		tree := volumetest.Tree{
			testimage.Dir("top"), testimage.Dir("top/sub"),
			testimage.File("top/sub/both", size), testimage.File("top/"+only, 1), testimage.File("top/sub/"+only, 1),
		}
		return testimage.Ext(t, 2*mib, tree)
	}
	for path, script := range map[string]string{"": "cd top; ", "/top": ""} {
		t.Run("at"+path, func(t *testing.T) {
			t.Parallel()
			m := mount(t, request{Image: build(t, 100, "old"), Path: path, Options: Options{ReadOnly: true}})
			script += "ls . sub; wc -c < sub/both; for name in old new sub/old sub/new; do if test -e $name; then echo has $name; fi; done"
			m.sh(script, ".:\nold\nsub\n\nsub:\nboth\nold\n100\nhas old\nhas sub/old\n")
			m.check(os.Rename(build(t, 200, "new"), m.Image))
			await(t, "the new contents", func() bool {
				out, _ := testenv.Command(t, "sh", "-c", `cd "$0"; `+script, m.Folder).Output()
				return string(out) == ".:\nnew\nsub\n\nsub:\nboth\nnew\n200\nhas new\nhas sub/new\n"
			})
		})
	}
}

func TestOthersHaveTheRightsThatTheImageGivesThem(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	testenv.Tool(t, "setpriv")
	m := mount(t, request{Image: ext4(t), Options: Options{AllowOthers: true}})
	m.sh(`mkdir -m 1777 tmp; echo > secret; chmod 600 secret; echo > tmp/setuid; chmod 4777 tmp/setuid
		setpriv --reuid 1234 --regid 1235 --clear-groups sh -ec 'test ! -r secret; echo > tmp/mine; echo >> tmp/setuid'
		stat -c '%u %g' tmp/mine; stat -c %a tmp/setuid`, "1234 1235\n777\n")
	m.endClean()
}
