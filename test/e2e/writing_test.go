//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// format is a kind of volume that can be written.
type format struct {
	name string
	// unix is whether it has owners, links and holes.
	unix bool
	make func(t *testing.T, tree volumetest.Tree) string
}

func fatFormat(width string) format {
	return format{"fat" + width, false, func(t *testing.T, tree volumetest.Tree) string {
		return testimage.FAT(t, 100*mib, tree, "-F", width)
	}}
}

func extFormat(name string, options ...string) format {
	return format{name, true, func(t *testing.T, tree volumetest.Tree) string {
		return testimage.Ext(t, 100*mib, tree, append([]string{"-t", name[:len("ext4")]}, options...)...)
	}}
}

var writableFormats = []format{
	extFormat("ext2"), extFormat("ext3"), extFormat("ext4", "-b", "4096"),
	extFormat("ext4-old", "-b", "1024", "-I", "128", "-O", "^64bit,^metadata_csum,^metadata_csum_seed,^orphan_file,uninit_bg"),
	extFormat("ext4-wide", "-b", "2048", "-I", "512", "-O", "meta_bg,^resize_inode,^flex_bg,large_dir"),
	fatFormat("12"), fatFormat("16"), fatFormat("32"),
	{"exfat", false, func(t *testing.T, tree volumetest.Tree) string { return testimage.ExFAT(t, 100*mib, tree) }},
}

func formatsNamed(names ...string) []format {
	return slices.DeleteFunc(slices.Clone(writableFormats), func(f format) bool { return !slices.Contains(names, f.name) })
}

// expectWhole checks an image whose server has stopped.
func expectWhole(t *testing.T, image string) {
	t.Helper()
	testimage.Fsck(t, image)
	if logs, _ := filepath.Glob(image + ".imgnfs/*.log"); len(logs) > 0 {
		t.Errorf("a clean stop left %s", logs)
	}
}

func exerciseScript(t *testing.T) string {
	t.Helper()
	testenv.Tool(t, "/usr/bin/python3")
	testenv.Tool(t, "git")
	script, err := filepath.Abs("testdata/exercise.py")
	testenv.Check(t, err)
	return "/usr/bin/python3 " + script
}

func TestProgramsWorkOnAWritableMount(t *testing.T) {
	t.Parallel()
	// A boot and Python's first start cost as much as a format's exercise, so several share them.
	for formats := range slices.Chunk(writableFormats, 3) {
		var names []string
		for _, f := range formats {
			names = append(names, f.name)
		}
		t.Run(strings.Join(names, ","), func(t *testing.T) {
			if inLab(t) {
				exerciseInOneGuest(t, formats)
			}
		})
	}
}

func exerciseInOneGuest(t *testing.T, formats []format) {
	var images, wants []string
	args, script := strings.Fields("serve --rw "+toGuest), lab.StartStatd+"mkdir /mnt/3 /mnt/2\n"
	for _, f := range formats {
		kind, want := "fat", "12 passed, 0 failed"
		if f.unix {
			kind, want = "posix", "19 passed, 0 failed"
		}
		image := f.make(t, nil)
		images, args = append(images, image), append(args, f.name+"="+image)
		wants = append(wants, f.name+" v3: "+want, f.name+" v2: "+want)
		// Debian's mount.nfs refuses version 2.
		script += fmt.Sprintf(`mount -t nfs 192.0.2.1:/%[1]s /mnt/3
			busybox mount -t nfs -o vers=2,tcp,port=2049,mountport=2049,mountproto=tcp 192.0.2.1:/%[1]s /mnt/2
			grep -c 'vers=[23],.*local_lock=none' /proc/mounts | grep -x 2
			for v in 3 2; do %s /mnt/$v %s | sed "s/^/%[1]s v$v: /"; done
			busybox umount /mnt/3 /mnt/2
			`, f.name, exerciseScript(t), kind)
	}
	// The list of lock clients goes to the user's state folder, and the log beside the image.
	command := imgnfs(t, args...)
	command.Env = append(command.Env, "XDG_STATE_HOME="+t.TempDir())
	s := launch(t, command)
	expectText(t, lab.Guest{}.Run(t, script), wants...)
	s.stopQuietly()
	for _, image := range images {
		expectWhole(t, image)
	}
}

// posixCases are those of go-fuse's posixtest that NFS-Ganesha passes through the same client. The
// others need what NFS version 3 lacks.
var posixCases = strings.Fields(`AppendWrite DirectIO FcntlFlockSetLk FdLeak FileBasic FileLarge Link LinkUnlinkRename
	LseekEnxioCheck LseekHoleSeeksToEOF MkdirRmdir OpenAt OpenSymlinkRace ParallelFileOpen ReadDirBasic
	ReadDirConsistency RenameOverwriteDestExist RenameOverwriteDestNoExist SymlinkReadlink TruncateFile TruncateNoFile`)

var buildingPOSIXCases sync.Mutex

// posixProgram builds go-fuse's cases once. That may need the network, which the lab lacks.
func posixProgram(t *testing.T) string {
	t.Helper()
	buildingPOSIXCases.Lock()
	defer buildingPOSIXCases.Unlock()
	program := filepath.Join(filepath.Dir(os.Getenv(programVariable)), "posix.test")
	if _, err := os.Stat(program); err != nil {
		testenv.Run(t, "env", "CGO_ENABLED=0", "go", "test", "-c", "-trimpath", "-ldflags=-w", "-vet=off", "-tags", "guest", "-o", program, "./posix")
	}
	return program
}

func TestThePOSIXCasesThatGaneshaPasses(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	program := posixProgram(t)
	if !lab.Enter(t) {
		return
	}
	var images, args, wants []string
	script := shellFunctions
	for _, f := range formatsNamed("ext2", "ext3", "ext4") {
		images = append(images, f.make(t, nil))
		args = append(args, f.name+"="+images[len(images)-1])
		script += fmt.Sprintf(`mount_nfs 3 /%[1]s /mnt/%[1]s
			TMPDIR=/mnt/%[1]s %s -test.v -test.run '/^(%s)$' | sed 's/--- /%[1]s: /'
			`, f.name, program, strings.Join(posixCases, "|"))
		for _, name := range posixCases {
			wants = append(wants, f.name+": PASS: TestPOSIX/"+name+" ")
		}
	}
	s := serve(t, toGuest+" --rw", args...)
	expectText(t, lab.Guest{}.Run(t, script), wants...)
	s.stopQuietly()
	for _, image := range images {
		expectWhole(t, image)
	}
}

// sizeOf is zero for a file that is not there yet.
func sizeOf(c *nfsclient.Client, export, name string) uint64 {
	dir, _ := c.Mount(export)
	_, attr, _ := c.Lookup(dir, name)
	return attr.Size
}

func TestALargeCopySurvivesKillingTheServer(t *testing.T) {
	if !inLab(t) {
		return
	}
	const size = 48 * mib
	dir, images, formats := t.TempDir(), map[string]string{}, formatsNamed("ext2", "ext3", "ext4", "fat32", "exfat")
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "source"), testimage.Noise("large", size), 0o644))
	args, script := []string{}, shellFunctions+"cp source $TMPDIR/source\n"
	for _, f := range formats {
		images[f.name] = f.make(t, nil)
		args = append(args, f.name+"="+images[f.name])
		// The copy waits at each third with writes unacknowledged or uncommitted, so no kill can miss it.
		// It ends in fsync, as Linux's close leaves the pages that it must send again to a later write-back.
		script += fmt.Sprintf(`mount_nfs 3 /%[1]s /mnt/%[1]s timeo=10
			echo 1000000 >/proc/sys/vm/dirty_background_bytes
			for third in 0 1 2; do
				dd if=$TMPDIR/source bs=1M skip=$((third * 16)) count=16 status=none
				until [ $third = 2 ] || [ -e %[1]s.$third ]; do sleep 0.05; done
			done | dd of=/mnt/%[1]s/copy bs=1M iflag=fullblock conv=fsync status=none
			`, f.name)
	}
	s := serve(t, toGuest+" --rw", args...)
	guest := lab.Guest{Dir: dir}.Start(t, script)
	for _, f := range formats {
		for third := range uint64(2) {
			c := dial(t, "tcp", s.address, 3)
			await(t, "the copy to "+f.name, func() bool { return sizeOf(c, "/"+f.name, "copy") > third*size/3+4*mib })
			s.kill()
			s = serve(t, toGuest+" --rw", args...)
			testenv.Check(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(f.name, ".", third)), nil, 0o644))
		}
	}
	guest.Wait()
	s.stop()
	for _, f := range formats {
		expectWhole(t, images[f.name])
		if wrong := differences(readBack(t, f, images[f.name], "copy"), string(testimage.Noise("large", size))); wrong != "" {
			t.Errorf("%s: the copy differs: %s", f.name, wrong)
		}
	}
}

// differences lists the runs of pages that differ, with the first bytes that each has.
func differences(got, want string) (list string) {
	const page = 4096
	if len(got) != len(want) {
		return fmt.Sprintf("%d bytes for %d", len(got), len(want))
	}
	for off, start := 0, -1; off <= len(want); off += page {
		end := min(off+page, len(want))
		if same := got[off:end] == want[off:end]; !same && start < 0 {
			start = off
		} else if same && start >= 0 {
			list, start = list+fmt.Sprintf("%d-%d (%x) ", start, off, got[start:start+4]), -1
		}
	}
	return list
}

// readBack reads a file with the format's own tools.
func readBack(t *testing.T, f format, image, name string) string {
	t.Helper()
	if f.unix {
		return testenv.Run(t, "debugfs", "-R", "cat "+name, image)
	}
	if f.name == "exfat" {
		// No tool of its own reads a file. The kernel's driver is the judge of other tests.
		return testenv.Run(t, os.Getenv(programVariable), "cat", image+":/"+name)
	}
	return testenv.Run(t, "mtype", "-i", image, "::"+name)
}

func TestTheKernelWritesThroughGoNFS(t *testing.T) {
	if !inLab(t) {
		return
	}
	source, dir := testimage.WriteTree(t, testimage.PortableTree()), t.TempDir()
	formats := formatsNamed("ext2", "fat16")
	ext, fat := formats[0].make(t, nil), formats[1].make(t, nil)
	s := serve(t, toGuest+" --rw --core=go-nfs", "ext="+ext, "fat="+fat)
	// go-nfs has no exclusive create, which cp would ask for.
	lab.Guest{Dir: dir}.Run(t, shellFunctions+`for name in ext fat; do
		mount_nfs 3 /$name /mnt/$name
		mkdir -p /mnt/$name/a/gone
		cat `+source+`/boot/kernel.img >/mnt/$name/a/draft
		mv /mnt/$name/a/draft /mnt/$name/kernel.img
		truncate -s 400000 /mnt/$name/kernel.img
		rm -r /mnt/$name/a
	done
	ln -s kernel.img /mnt/ext/link
	chmod 600 /mnt/ext/link
	stat -c %a /mnt/ext/kernel.img | grep -x 600`)
	// Its replies claim that every write is stable.
	s.kill()
	serve(t, toGuest+" --rw", "ext="+ext, "fat="+fat).stop()
	for i, image := range []string{ext, fat} {
		expectWhole(t, image)
		if readBack(t, formats[i], image, "kernel.img") != string(testimage.Noise("boot/kernel.img", 400_000)) {
			t.Errorf("%s: the file differs", formats[i].name)
		}
	}
}
