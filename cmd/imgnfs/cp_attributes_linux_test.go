package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// The values of attributes are in hexadecimal: an ACL that lets user 1000 write, and cap_net_raw.
const treeTools = `
acl=0x0200000001000600ffffffff02000600e803000004000000ffffffff10000600ffffffff20000000ffffffff
cap=0x0100000200200000000000000000000000000000
attr() { setfattr -h -n "$2" -v "$3" "$1"; }
`

const oldTree = `
for n in shadow gzip ping shared su plain tool alias; do echo old $n > $n; done
attr shadow security.selinux system_u:object_r:shadow_t:s0; attr shadow user.old 1; chown 0:42 shadow; chmod 640 shadow
ln gzip gunzip; ln alias unaliased
attr ping security.capability $cap
attr shared system.posix_acl_access $acl; chown 0:100 shared
chmod 4755 su
mkdir -m 700 private
mkdir inherits; attr inherits system.posix_acl_default $acl
`

const newTree = `
for n in shadow gzip ping shared su tool; do echo the new $n > $n; done
mkdir private; echo x > private/key
ln tool alias; ln tool third
`

const archiveTree = newTree + `
mkdir inherits team; echo x > inherits/bare; mkdir inherits/dir; echo x > team/f
chown 7:8 team; chmod 3775 team; attr team system.posix_acl_default $acl; attr team user.dir 1
echo new > plain; chown 1000:1001 plain; chmod 6751 plain; attr plain security.capability $cap
attr plain security.selinux system_u:object_r:bin_t:s0; attr plain trusted.note 1
echo x > readable; attr readable user.empty ""; attr readable system.posix_acl_access $acl
mknod null c 1 3; mknod disk b 259 70000; mkfifo fifo; ln fifo fifo2; chown 5:6 null; chmod 620 null
ln -s nowhere link; chown -h 9:9 link; attr link security.selinux system_u:object_r:lib_t:s0
chmod 751 .; chmod 4711 su
find . -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +
`

func build(t *testing.T, dir, script string) string {
	t.Helper()
	testenv.Tool(t, "setfattr")
	testenv.Run(t, "sh", "-ec", `cd "$0"; umask 022`+treeTools+script, dir)
	return dir
}

// mounted gives the tree of an image as the kernel's own driver has it, for the length of some work.
func mounted(t *testing.T, image string, work func(dir string)) {
	t.Helper()
	dir := t.TempDir()
	if testenv.Command(t, "mount", "-o", "loop", image, dir).Run() != nil {
		testenv.Missing(t, "loop mounts of ext4")
	}
	defer testenv.Run(t, "umount", dir)
	work(dir)
}

// describe says all that cp may keep of each node.
func describe(t *testing.T, top string, times bool) (lines []string) {
	t.Helper()
	testenv.Check(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil || info.Name() == "lost+found" {
			return err
		}
		stat := info.Sys().(*syscall.Stat_t)
		line := fmt.Sprintf("%s %v %d:%d device %x", strings.TrimPrefix(path, top), info.Mode(), stat.Uid, stat.Gid, stat.Rdev)
		if info.Mode().IsRegular() {
			data, _ := os.ReadFile(path)
			line += fmt.Sprintf(" %q", data)
		}
		if !info.IsDir() {
			line += fmt.Sprint(" links ", stat.Nlink)
		}
		if times && info.ModTime().Year() == 2001 {
			line += " " + info.ModTime().String()
		}
		buffer := make([]byte, 1000)
		size, err := unix.Llistxattr(path, buffer)
		testenv.Check(t, err)
		for _, name := range slices.Sorted(strings.SplitSeq(string(buffer[:size]), "\x00"))[1:] {
			size, err := unix.Lgetxattr(path, name, buffer)
			testenv.Check(t, err)
			line += fmt.Sprintf(" %s=%x", name, buffer[:size])
		}
		lines = append(lines, line)
		return nil
	}))
	return lines
}

func TestCpLeavesWhatTheHostsCpDoes(t *testing.T) {
	testenv.NeedRoot(t)
	for flag, script := range map[string]string{"-r": strings.ReplaceAll(newTree, "; ln tool third", ""), "-a": archiveTree} {
		t.Run(flag, func(t *testing.T) {
			newImage := func() string { return testimage.Ext(t, 4*mib, nil, "-t", "ext4", "-I", "256") }
			source, target, twin, archive := newImage(), newImage(), newImage(), flag == "-a"
			expect := func(what, dir string, want []string) {
				if diff := cmp.Diff(want, describe(t, dir, archive)); diff != "" {
					t.Errorf("%s (-cp +imgnfs):\n%s", what, diff)
				}
			}
			var want []string
			mounted(t, target, func(dir string) { build(t, dir, oldTree) })
			before := debugfs(t, target, "imap shadow")
			mounted(t, source, func(from string) {
				build(t, from, script)
				mounted(t, twin, func(dir string) {
					testenv.Run(t, "cp", flag, from+"/.", build(t, dir, oldTree))
					want = describe(t, dir, archive)
				})
				imgnfs(t, "cp", flag, from+"/.", target+":/").expect(t, 0)
			})
			testimage.Fsck(t, target)
			if after := debugfs(t, target, "imap shadow"); after != before {
				t.Errorf("the file was %s and is %s", before, after)
			}
			mounted(t, target, func(dir string) { expect("into an image", dir, want) })
			mounted(t, newImage(), func(dir string) {
				imgnfs(t, "cp", flag, source+":/", build(t, dir, oldTree)).expect(t, 0)
				expect("out of an image", dir, want)
			})
		})
	}
}

func TestCpOverAFATFileKeepsItsBitsAndNeedsNoSlot(t *testing.T) {
	image, old := testimage.FAT(t, mib, nil, "-r", "16"), testimage.Noise("old", 600_000)
	testenv.Run(t, "mcopy", "-i", image, writeFile(t, "IO.SYS", old), "::")
	testenv.Run(t, "mattrib", "-i", image, "+h", "+s", "+r", "::IO.SYS")
	for i := range 15 {
		testenv.Run(t, "mcopy", "-i", image, writeFile(t, fmt.Sprint(i), nil), "::")
	}
	expect := func(want []byte) {
		t.Helper()
		testimage.Fsck(t, image)
		result{stdout: testenv.Run(t, "mattrib", "-i", image, "::IO.SYS")}.expect(t, 0, "SHR")
		expectFile(t, writeFile(t, "got", []byte(testenv.Run(t, "mtype", "-i", image, "::IO.SYS"))), want)
	}
	imgnfs(t, "cp", writeFile(t, "IO.SYS", testimage.Noise("new", len(old))), image+":/").expect(t, 1, "no space", "old file, which is kept")
	expect(old)
	imgnfs(t, "cp", writeFile(t, "IO.SYS", []byte("new")), image+":/").expect(t, 0)
	expect([]byte("new"))
}

func TestCpOutKeepsTheOldFileOnAFullHost(t *testing.T) {
	host, image := mountTmpfs(t, "1M"), testimage.FAT(t, 2*mib, nil)
	imgnfs(t, "cp", writeFile(t, "file", testimage.Noise("new", 600_000)), image+":/").expect(t, 0)
	old := testimage.Noise("old", 600_000)
	testenv.Check(t, os.WriteFile(host+"/file", old, 0o644))
	testenv.Check(t, os.Link(host+"/file", host+"/link"))
	imgnfs(t, "cp", image+":/file", host).expect(t, 1, "no space")
	if expectFile(t, host+"/file", old); namesIn(t, host) != "file link" {
		t.Errorf("there are %q", namesIn(t, host))
	}
}

func TestCpArchiveSaysWhatFATCannotKeep(t *testing.T) {
	testenv.NeedRoot(t)
	source, image := build(t, t.TempDir(), "touch a b; chown 5 a b; attr a user.note 1"), testimage.FAT(t, mib, nil)
	imgnfs(t, "cp", "-a", source+"/.", image+":/").expect(t, 0, "/a and 1 more: the owner was not kept", "/a: the attribute user.note was not kept")
	build(t, source, "attr b system.posix_acl_access $acl; mkfifo c")
	imgnfs(t, "cp", "-a", source+"/.", image+":/").expect(t, 1, "/b: copied without its ACL", "/c: this file system cannot store that")
}

func TestCpArchiveKeepsLinksThatAreNamedAsSources(t *testing.T) {
	source, image, back := build(t, t.TempDir(), "echo x > a; ln a A; ln -s a link"), testimage.Ext(t, mib, nil), t.TempDir()
	for range 2 {
		imgnfs(t, "cp", "-a", source+"/a", source+"/A", source+"/link", image+":/").expect(t, 0)
		imgnfs(t, "cp", "-a", image+":/a", image+":/A", image+":/link", back).expect(t, 0)
		if target, _ := os.Readlink(back + "/link"); target != "a" || statOf(t, back, "A").Nlink != 2 {
			t.Errorf("the link leads to %q, and the file has %d names", target, statOf(t, back, "A").Nlink)
		}
		// Two names that differ in case are no clash, although they lead to one file.
		imgnfs(t, "cp", source+"/.", image+":/").expect(t, 0)
		imgnfs(t, "cp", image+":/", back).expect(t, 0)
	}
	testimage.Fsck(t, image)
}

// asUser runs a command with a plain user's rights to files, which Linux keeps for each thread.
func asUser(t *testing.T, args ...string) result {
	t.Helper()
	const user = 1000
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	testenv.Check(t, unix.Setfsuid(user))
	defer func() { testenv.Check(t, unix.Setfsuid(0)) }()
	return imgnfs(t, args...)
}

func TestCpKeepsWhatAPlainUserMay(t *testing.T) {
	testenv.NeedRoot(t)
	source := build(t, t.TempDir(), "echo new > su; chmod 6755 su; mknod null c 1 3; mkfifo fifo; touch note; attr note user.a 1; chmod 444 note")
	image, back := testimage.Ext(t, mib, nil), build(t, t.TempDir(), "chmod 777 .; chmod 755 ..; echo old > roots; chmod 666 roots")
	imgnfs(t, "cp", "-a", source, image+":/new").expect(t, 0)
	testenv.Run(t, "chmod", "a+rX", image, filepath.Dir(image))

	asUser(t, "cp", "-a", image+":/new/su", image+":/new/fifo", image+":/new/note", back).expect(t, 0, "/new/su: the owner was not kept")
	asUser(t, "cp", "-a", image+":/new/null", back).expect(t, 1, "only root may make a device")
	asUser(t, "cp", image+":/new/su", back+"/roots").expect(t, 0)
	want := []string{
		`/fifo prw-r--r-- 1000:0 device 0 links 1`,
		`/note -r--r--r-- 1000:0 device 0 "" links 1 user.a=31`,
		`/roots -rw-rw-rw- 0:0 device 0 "new\n" links 1`,
		`/su -rwxr-xr-x 1000:0 device 0 "new\n" links 1`,
	}
	if diff := cmp.Diff(want, describe(t, back, false)[1:]); diff != "" {
		t.Error(diff)
	}
}
