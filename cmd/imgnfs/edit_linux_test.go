package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// system is a card whose p1 is FAT, p2 an ext4 root with accounts, and p3 an empty ext4.
type system struct {
	*testing.T
	image string
}

const systemTree = `
mkdir -p etc home/pi/docs; echo pi:x:1000:1001::/home/pi:/bin/sh >etc/passwd; echo video:x:77: >etc/group
echo notes >home/pi/docs/notes; ln home/pi/docs/notes home/pi/twin; ln -s docs home/pi/link; chmod 640 home/pi/twin
printf end | dd of=home/pi/sparse bs=1M seek=1 status=none
ln -s /etc top; ln -s ../../../../etc climb; ln -s / root
`

func extOf(t *testing.T, script string) string {
	t.Helper()
	image := testimage.Blank(t, 4*mib)
	testenv.Run(t, "mke2fs", "-q", "-t", "ext4", "-I", "256", "-d", build(t, t.TempDir(), script), image)
	return image
}

func newSystem(t *testing.T) system {
	t.Helper()
	t.Parallel()
	return system{t, testimage.Partitioned(t, "dos", testimage.FAT(t, 4*mib, nil), extOf(t, "\n"+systemTree), extOf(t, "\n"))}
}

// run puts the image for each @.
func (s system) run(line string) result {
	s.Helper()
	return imgnfs(s.T, strings.Fields(strings.ReplaceAll(line, "@", s.image+":"))...)
}

func (s system) succeeds(lines ...string) {
	s.Helper()
	for _, line := range lines {
		s.run(line).expect(s.T, 0)
	}
}

// checked returns a copy of a partition, in which fsck has found nothing.
func (s system) checked(number int64) string {
	s.Helper()
	part := testimage.Cut(s.T, s.image, mib+(number-1)*4*mib, 4*mib)
	testimage.Fsck(s.T, part)
	return part
}

func TestEditsRefuseWhatWouldHarm(t *testing.T) {
	s := newSystem(t)
	s.succeeds("ln -s sparse @/p2/home/pi/last")
	before := s.run("ls -lR @/")
	for line, want := range map[string]string{
		"rm -rf @/":                   "refusing to remove or move the root",
		"rm -rf @/p2":                 "refusing to remove or move the root",
		"rm -rf @/p2/etc/..":          "refusing to remove or move the root",
		"rm -rf @/p2/root/":           "refusing to remove or move the root",
		"mv @/p2 @/p3/x":              "refusing to remove or move the root",
		"rm -f @/etc/passwd":          "no such partition",
		"mkdir -p @/new/dir":          "no such partition",
		"chmod -R 700 @/":             "no such partition",
		"rm -r " + s.image:            "write IMAGE:/PATH",
		"rm @/p2/etc/passwd /tmp/x":   "write IMAGE:/PATH",
		"mv /etc/passwd @/p2":         "use 'imgnfs cp'",
		"mv " + card + ":/p1/x @/p2":  "use 'imgnfs cp'",
		"ln @/p2/etc/passwd @/p3":     "another partition",
		"ln -s @/p2/etc/passwd @/p3":  "another partition",
		"ln -s x @/p1/link":           "has no symbolic links",
		"chown 7 @/p1":                "has no owners",
		"mkdir @/p1/a?b":              "does not allow that name",
		"chown nobody @/p2/etc":       `the image's /etc/passwd has no user "nobody"`,
		"chown -R pi:daemon @/p2/etc": `the image's /etc/group has no group "daemon"`,
	} {
		s.run(line).expectOneLine(t, want, "")
	}
	s.run("ln -f @/p2/home/pi/last @/p2/home/pi/sparse").expectOneLine(t, "the same file", "")
	if after := s.run("ls -lR @/"); after != before {
		t.Errorf("the image went from\n%v\nto\n%v", before, after)
	}

	served, err := adapter.Open(s.image, adapter.Options{})
	testenv.Check(t, err)
	defer served.Close()
	s.run("rm @/p2/etc/passwd").expectOneLine(t, "another program is using it", "stop that program")
}

func TestEditsUseTheImagesOwnAccountsAndRoot(t *testing.T) {
	s := newSystem(t)
	s.succeeds("chown -R pi: @/p2/home/pi", "chown :video @/p2/top/group", "chmod 600 @/p2/climb/passwd", "chown pi:video @/p3",
		"ln -s @/p2/etc/group @/p2/home/group")
	root := s.checked(2)
	expectInode(t, root, "home/pi/docs/notes", "User:  1000   Group:  1001")
	expectInode(t, root, "etc/group", "Group:    77")
	expectInode(t, root, "etc/passwd", "Mode:  0600")
	expectInode(t, root, "home/group", `dest: "/etc/group"`)
	expectInode(t, s.checked(3), "/", "User:  1000   Group:    77")
}

func TestMvCrossesPartitions(t *testing.T) {
	s := newSystem(t)
	s.succeeds("chown -R 5:6 @/p2/home")
	s.run("mv @/p2/home @/p1").expect(t, 1, "p1/home/pi/link: FAT12 holds only files", "p2/home: it is kept whole", "owners were not kept")
	s.succeeds("mv @/p2/home @/p3/people", "mv @/p2/etc/group @/p1")
	home := s.checked(3)
	expectInode(t, home, "people/pi/twin", "Mode:  0640", "User:     5   Group:     6", "Links: 2")
	expectInode(t, home, "people/pi/sparse", "Size: 1048579", "Blockcount: 2\n")
	expectInode(t, home, "people/pi/link", `dest: "docs"`)
	result{stdout: debugfs(t, home, "cat people/pi/docs/notes") + testenv.Run(t, "mtype", "-i", s.checked(1), "::group")}.expect(t, 0, "notes\nvideo:x")
	if left := debugfs(t, s.checked(2), "ls /") + debugfs(t, s.checked(2), "ls /etc"); strings.Contains(left, "home") || strings.Contains(left, "group") {
		t.Errorf("the sources are still there: %s", left)
	}
}

func TestEditsOnFAT(t *testing.T) {
	s := newSystem(t)
	s.succeeds("mkdir -p @/p1/dir/sub @/p1/gone/deep", "mv @/p2/etc/group @/p1/dir/name.txt", "mv @/p1/dir/name.txt @/p1/dir/Name.TXT",
		"mv @/p1/dir @/p1/Dir", "rm -r @/p1/GONE", "chmod a-w @/p1/dir/name.txt")
	s.run("chmod 700 @/p1/dir").expect(t, 0, "keeps no mode")
	boot := s.checked(1)
	if got := testenv.Run(t, "mdir", "-i", boot, "-b", "-/", "::"); got != "::/Dir/\n::/Dir/sub/\n::/Dir/Name.TXT\n" {
		t.Errorf("mdir lists:\n%s", got)
	}
	result{stdout: testenv.Run(t, "mattrib", "-i", boot, "::dir/name.txt")}.expect(t, 0, " R ")
}

func TestEditsGoToTheOverlay(t *testing.T) {
	s := newSystem(t)
	before, err := os.ReadFile(s.image)
	testenv.Check(t, err)
	overlay := " --overlay " + filepath.Join(t.TempDir(), "changes")
	s.succeeds("rm -r @/p2/home @/p2/top"+overlay, "mv @/p2/etc @/p2/new"+overlay, "ls @/p2/new"+overlay)
	s.run("ls @/p2/home"+overlay).expect(t, 1)
	expectFile(t, s.image, before)
}

func TestADamagedTreeLeadsNoWalkAstray(t *testing.T) {
	t.Parallel()
	s := system{t, extOf(t, "\nmkdir -p doomed/sub precious; echo keep >precious/file")}
	for _, link := range []string{"precious doomed/sub/other", "doomed doomed/sub/cycle", "/ doomed/top"} {
		debugfs(t, s.image, "ln "+link)
	}
	s.run("ls -R @/doomed").expect(t, 1, "doomed/sub/cycle: this directory is also elsewhere")
	s.run("chmod -R 700 @/doomed").expect(t, 1, "damaged")
	s.run("rm -r --force @/doomed").expect(t, 1, "damaged")
	expectInode(t, s.image, "precious/file", "Mode:  0644")
}

// interrupter ends a context at a line of the output.
type interrupter struct {
	lines  int
	cancel context.CancelFunc
}

func (i *interrupter) Write(p []byte) (int, error) {
	if i.lines--; i.lines == 0 {
		i.cancel()
	}
	return len(p), nil
}

func TestAnInterruptedRmKeepsWhatItReported(t *testing.T) {
	t.Parallel()
	image := extOf(t, "\nmkdir many; cd many; seq 200 | xargs touch")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var stderr testenv.Log
	code := run(ctx, []string{"rm", "-rv", image + ":/many"}, &interrupter{50, cancel}, &stderr)
	result{code: code, stderr: stderr.String()}.expectOneLine(t, "interrupted", "")
	testimage.Fsck(t, image)
	if left := strings.Count(debugfs(t, image, "ls -p many"), "/100644/"); left != 150 {
		t.Errorf("%d files are left, want 150", left)
	}
}

func TestCpReadsStandardInput(t *testing.T) {
	s := newSystem(t)
	pipe := func(input, target string) result {
		var out testenv.Log
		root := rootCommand()
		root.SetArgs([]string{"cp", "-", s.image + ":" + target})
		root.SetIn(strings.NewReader(input))
		root.SetErr(&out)
		if err := root.ExecuteContext(t.Context()); err != nil {
			return result{code: 1, stderr: fmt.Sprintln(err)}
		}
		return result{stderr: out.String()}
	}
	large := string(testimage.Noise("large", mib+1))
	pipe(large, "/p1/large").expect(t, 0)
	pipe("", "/p2/empty").expect(t, 0)
	pipe("new\n", "/p2/home/pi/twin").expect(t, 0)
	pipe(strings.Repeat(large, 17), "/p2/home/pi/twin").expectOneLine(t, "no space", "")
	pipe("x", "/p2/etc").expectOneLine(t, "it is a directory", "add one")
	pipe("x", "/p2/missing/").expectOneLine(t, "no such file", "")
	s.run("cp @/p2/home/pi/twin -").expect(t, 0, "new\n")
	s.run("cp - file @/p2").expectOneLine(t, "only source", "cp - IMAGE:/PATH")

	if testenv.Run(t, "mtype", "-i", s.checked(1), "::large") != large {
		t.Error("the large file differs")
	}
	root := s.checked(2)
	expectInode(t, root, "empty", "Mode:  0644", "Size: 0\n")
	expectInode(t, root, "home/pi/docs/notes", "Mode:  0640", "Size: 4\n", "Links: 2")
}
