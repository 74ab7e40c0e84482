//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// extFunctions run on the host and in the guest. They start few processes, which are slow there.
const extFunctions = `
contents() ( # DIR
  cd "$1"
  {
    find . -mindepth 1 -name lost+found -prune -o -type d -printf '%p/\n' -o -printf '%p %s %l\n'
    find . -name lost+found -prune -o -type f -size +0 -exec md5sum {} +
  } | LC_ALL=C sort
)
`

func runWithExtDriver(t *testing.T, dir, script string) string {
	t.Helper()
	return lab.Guest{Dir: dir, Modules: []string{"loop", "ext4", "quota_v2"}}.Run(t, script)
}

// extImage makes an empty volume in a folder.
func extImage(t *testing.T, dir, name, options string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	testenv.Run(t, "mke2fs", append(strings.Fields("-q "+options), path, "24M")...)
	return path
}

func extContents(t *testing.T, dir string) string {
	t.Helper()
	return testenv.Run(t, "bash", "-euo", "pipefail", "-c", extFunctions+`contents "$0"`, dir)
}

// extCopiedOut is the contents of an image as imgnfs reads them.
func extCopiedOut(t *testing.T, image string) string {
	t.Helper()
	dir := t.TempDir()
	testenv.Run(t, os.Getenv(programVariable), "cp", image+":/.", dir)
	return extContents(t, dir)
}

// extDumped is the contents of an image as debugfs reads them.
func extDumped(t *testing.T, image string) string {
	t.Helper()
	dir := t.TempDir()
	testenv.Run(t, "debugfs", "-R", "rdump / "+dir, image)
	return extContents(t, dir)
}

func expectSameContents(t *testing.T, what, got, want string) {
	t.Helper()
	if diff := cmp.Diff(strings.Split(want, "\n"), strings.Split(got, "\n")); diff != "" || want == "" {
		t.Errorf("%s (-want +got):\n%.3000s", what, diff)
	}
}

// extTree makes an index of two levels, an extent tree with leaves, and double indirection.
func extTree(top string) volumetest.Tree {
	holes := testimage.File(top+"/holes", 0)
	for i := range int64(100) {
		holes.Chunks = append(holes.Chunks, volumetest.Chunk{Offset: i << 14, Data: testimage.Noise(fmt.Sprint(i), 100)})
	}
	holes.Size = 100 << 14
	tree := volumetest.Tree{
		testimage.Dir(top), holes, testimage.File(top+"/large", 400_001), testimage.Dir(top + "/many"),
		testimage.Symlink(top+"/short", "large"), testimage.Symlink(top+"/long", strings.Repeat("t", 100)),
	}
	for i := range 450 {
		tree = append(tree, testimage.File(fmt.Sprintf("%s/many/%03d-é%s", top, i, strings.Repeat("n", 240)), 0))
	}
	return tree
}

func TestTheKernelsExtDriverAndImgnfsReadEachOthersChanges(t *testing.T) {
	if !inLab(t) {
		return
	}
	formats := map[string]string{
		"ext2":   "-t ext2 -b 1024",
		"ext4":   "-t ext4 -b 1024 -g 1024 -O orphan_file,metadata_csum_seed",
		"ext4-k": "-t ext4 -b 4096 -g 1024 -O ^metadata_csum,^64bit,uninit_bg",
	}
	dir, script := t.TempDir(), extFunctions
	first, second := testimage.WriteTree(t, extTree("first")), testimage.WriteTree(t, extTree("second"))
	for name, options := range formats {
		testenv.Run(t, os.Getenv(programVariable), "cp", first+"/.", extImage(t, dir, name, options)+":/")
		script += fmt.Sprintf(`
			cp %[1]s /run/image; mkdir /mnt/%[1]s; busybox mount -t ext4 -o loop,errors=remount-ro /run/image /mnt/%[1]s
			contents /mnt/%[1]s >%[1]s.before
			(
				cd /mnt/%[1]s/first
				rm many/1* long
				for i in {1..60}; do echo $i >many/kernel-$i; done
				mkdir moved; mv many moved/
				dd if=large of=holes bs=70k seek=3 count=2 conv=notrunc status=none
				truncate -s 5000 large
			)
			contents /mnt/%[1]s >%[1]s.after
			busybox umount /mnt/%[1]s; cp /run/image %[1]s; rm /run/image
		`, name)
	}
	log := runWithExtDriver(t, dir, script+"busybox dmesg")
	if complaints := regexp.MustCompile(`(?i).*(EXT4-fs.*(error|warning)|JBD2:).*`).FindAllString(log, -1); len(complaints) > 0 {
		t.Errorf("the kernel says %q", complaints)
	}
	for name := range formats {
		image := filepath.Join(dir, name)
		read := func(ending string) string {
			text, err := os.ReadFile(image + ending)
			testenv.Check(t, err)
			return string(text)
		}
		expectSameContents(t, name+" as the kernel reads it", read(".before"), extContents(t, first))
		expectSameContents(t, name+" after the kernel's changes", extCopiedOut(t, image), read(".after"))
		testenv.Run(t, os.Getenv(programVariable), "cp", second+"/second/.", image+":/first/moved")
		testimage.Fsck(t, image)
		expectSameContents(t, name+" after ours again", extDumped(t, image), extCopiedOut(t, image))
	}
}

// busyScript mounts an image, leaves an orphan in it, and keeps changing it until the power goes.
const busyScript = `
busy() { # IMAGE OPTIONS ROUNDS
  mkdir /mnt/$1; busybox mount -t ext4 -o loop,$2 $1 /mnt/$1
  perl -e '
    my ($dir, $rounds, $ready) = @ARGV;
    chdir $dir or die;
    sub store { open my $f, ">", $_[0] or die "$_[0]: $!"; syswrite $f, $_[1] or die; $f }
    sub flush { syscall(74, fileno $_[0]) == 0 or die "fsync: $!" }
    my $orphan = store("orphan", "o" x 50000); flush($orphan); unlink "orphan" or die;
    for (my $round = 0; ; $round++) {
      mkdir "d$round" or die;
      my $last;
      $last = store("d$round/$_", "\xC0\x3B\x39\x98$round $_" x (40 * $_)) for 1 .. 12;
      flush($last);
      if ($round >= 3) { my $old = "d" . ($round - 3); unlink map { "$old/$_" } 1 .. 12; rmdir $old or die }
      if ($round == $rounds) { open my $f, ">", $ready or die }
    }' /mnt/$1 $3 /run/$1.ready &
  until [ -e /run/$1.ready ]; do kill -0 $!; sleep 0.1; done
  kill -STOP $!
}
`

func TestAnExtVolumeCutOffUnderTheKernelIsRecoveredAsE2fsckDoes(t *testing.T) {
	if !inLab(t) {
		return
	}
	formats := []struct {
		name, mkfs, mount string
		rounds            int
	}{
		{"ext4", "-t ext4 -b 4096", "rw", 6},
		{"ext3", "-t ext3 -b 1024", "journal_checksum", 6},
		{"features", "-t ext4 -b 4096 -O casefold,encrypt,inline_data,quota,project -E quotatype=usrquota:grpquota:prjquota", "rw", 6},
		// This one goes round its journal.
		{"journalled", "-t ext4 -b 1024 -O orphan_file -J size=1", "data=journal", 25},
	}
	dir, script := t.TempDir(), busyScript
	for _, f := range formats {
		extImage(t, dir, f.name, f.mkfs)
		script += fmt.Sprintln("busy", f.name, f.mount, f.rounds)
	}
	fast := extImage(t, dir, "fast", "-t ext4 -b 4096 -O fast_commit")
	// The guest powers off without a sync when the script ends, with the writers at work again.
	runWithExtDriver(t, dir, script+`
		mkdir /mnt/fast; busybox mount -t ext4 -o loop,commit=600 fast /mnt/fast
		for name in first second; do echo $name >/mnt/fast/$name; sync /mnt/fast/$name; done
		kill -CONT $(jobs -p); sleep 0.3`)

	expectText(t, testenv.Run(t, os.Getenv(programVariable), "info", fast), "fast_commit")
	small := testimage.WriteTree(t, volumetest.Tree{testimage.File("added", 100_000)})
	for _, f := range formats {
		image := filepath.Join(dir, f.name)
		expectText(t, testenv.Run(t, "dumpe2fs", "-h", image), "needs_recovery")
		judged := image + ".judged"
		testenv.Run(t, "cp", image, judged)
		// e2fsck's status is 1 once it has freed an orphan.
		expectText(t, testenv.Run(t, "sh", "-c", `"$0" -fy "$1" 2>&1 || [ $? = 1 ]`, testenv.Tool(t, "e2fsck"), judged), "Clearing orphaned inode")
		want := extDumped(t, judged)

		t.Run(f.name, func(t *testing.T) {
			expectUnchanged(t, image)
			expectSameContents(t, "replayed in memory", extCopiedOut(t, image), want)
			s := serve(t, "--listen=127.0.0.1:0 --portmap=off", image)
			if got := strings.Count(testenv.Run(t, "nfs-ls", "-R", s.url("/"+f.name)), " d"); got != strings.Count("\n"+want, "\n./d") {
				t.Errorf("a client lists %d names, and the volume has:\n%s", got, want)
			}
			s.stop()
		})
		testenv.Run(t, os.Getenv(programVariable), "cp", small+"/added", image+":/lost+found")
		testimage.Fsck(t, image)
		expectSameContents(t, f.name+" replayed on the disk", extDumped(t, image), want)
	}
}
