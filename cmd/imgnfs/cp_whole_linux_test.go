package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func debugfs(t *testing.T, image, request string) string {
	t.Helper()
	return testenv.Run(t, "debugfs", "-w", "-R", request, image)
}

func expectInode(t *testing.T, image, path string, wants ...string) {
	t.Helper()
	result{stdout: debugfs(t, image, "stat "+path)}.expect(t, 0, wants...)
}

func statOf(t *testing.T, path ...string) *syscall.Stat_t {
	t.Helper()
	return lstat(t, path...).Sys().(*syscall.Stat_t)
}

func expectFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes that are not the %d wanted: %v", path, len(got), len(want), err)
	}
}

// mountTmpfs gives a host folder of a known kind and size.
func mountTmpfs(t *testing.T, size string) string {
	t.Helper()
	testenv.NeedRoot(t)
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+size); err != nil {
		testenv.Missing(t, "the right to mount")
	}
	t.Cleanup(func() { testenv.Check(t, unix.Unmount(dir, 0)) })
	return dir
}

func TestCpKeepsOnlyRealHoles(t *testing.T) {
	// Of 64 KiB each: written zeros, a hole, data, reserved space and a hole.
	const unit = 64 << 10
	want := make([]byte, 5*unit)
	copy(want[2*unit:], testimage.Noise("", unit))
	source := writeFile(t, "mixed", want[:unit])
	testimage.Patch(t, source, 2*unit, want[2*unit:3*unit])
	testenv.Run(t, "fallocate", "-o", fmt.Sprint(3*unit), "-l", fmt.Sprint(unit), source)
	testenv.Check(t, os.Truncate(source, 5*unit))
	var host unix.Statfs_t
	if testenv.Check(t, unix.Statfs(source, &host)); host.Type != unix.EXT4_SUPER_MAGIC && host.Type != unix.XFS_SUPER_MAGIC {
		t.Skip("the temporary folder may not tell reserved space from holes")
	}

	image, back := testimage.Ext(t, 4*mib, nil, "-t", "ext4", "-b", "4096"), t.TempDir()
	imgnfs(t, "cp", source, image+":/").expect(t, 0)
	expectInode(t, image, "mixed", "(0-15):", "(32-63):", "Blockcount: 384")
	debugfs(t, image, "fallocate mixed 20 23")
	imgnfs(t, "cp", image+":/mixed", back).expect(t, 0)
	expectFile(t, back+"/mixed", want)
	if used := statOf(t, back, "mixed").Blocks * 512; used != 3*unit+4*4096 {
		t.Errorf("the copy takes %d bytes", used)
	}
	testimage.Fsck(t, image)
}

func TestCpStoresAllOfASwapFileFromTmpfs(t *testing.T) {
	source, image := mountTmpfs(t, "2M")+"/swap", testimage.Ext(t, 4*mib, nil, "-t", "ext4", "-b", "4096")
	testenv.Run(t, "fallocate", "-l", "1M", source)
	imgnfs(t, "cp", source, image+":/").expect(t, 0)
	expectInode(t, image, "swap", "Blockcount: 2048")
}

func TestCpMakesAllOfAnExFATFileValid(t *testing.T) {
	const size = 258 * mib
	source, image := writeFile(t, "tail", []byte("head")), testimage.ExFAT(t, 270*mib, nil)
	testenv.Check(t, os.Truncate(source, size))
	imgnfs(t, "cp", source, image+":/").expect(t, 0)
	testimage.Fsck(t, image)

	start, err := os.ReadFile(testimage.Cut(t, image, 0, 8*mib))
	testenv.Check(t, err)
	name, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("tail")))
	const entrySize, nameOffset, validDataLength = 32, 2, 8
	stream := start[bytes.Index(start, name)-nameOffset-entrySize:]
	if valid := binary.LittleEndian.Uint64(stream[validDataLength:]); valid != size {
		t.Errorf("%d bytes are valid", valid)
	}
}

func TestCpReadsAFileThatUnderstatesItsSize(t *testing.T) {
	image := testimage.FAT(t, mib, nil)
	imgnfs(t, "cp", "/proc/version", image+":/").expect(t, 0)
	expectFile(t, "/proc/version", []byte(testenv.Run(t, "mtype", "-i", image, "::version")))
}

func TestCpKeepsFarDates(t *testing.T) {
	host := mountTmpfs(t, "1M")
	year := func(year int) time.Time { return time.Date(year, 6, 7, 8, 9, 10, 0, time.UTC) }
	for _, c := range []struct {
		format      string
		given, kept time.Time
	}{
		{"ext", year(2345), year(2345)},
		{"ext", year(1905), year(1905)},
		{"ext", year(1600), time.Unix(-1<<31, 0)},
		{"ext", time.Time{}, time.Unix(-1<<31, 0)},
		{"ext", year(9999), time.Unix(1<<31-1+3<<32, 0)},
		{"fat", year(2345), time.Date(2107, 12, 31, 23, 59, 58, 0, time.UTC)},
		{"fat", year(1600), time.Date(1980, 1, 1, 0, 0, 0, 0, time.UTC)},
	} {
		image := testimage.FAT(t, mib, nil)
		if c.format == "ext" {
			image = testimage.Ext(t, mib, nil, "-I", "256")
		}
		testenv.Run(t, "sh", "-c", `cd "$0"; rm -rf in out; mkdir in; touch -d "@$1" in/file in`, host, fmt.Sprint(c.given.Unix()))
		imgnfs(t, "cp", "--timezone=UTC", host+"/in", image+":/").expect(t, 0)
		imgnfs(t, "cp", "--timezone=UTC", image+":/in", host+"/out").expect(t, 0)
		for _, path := range []string{"out", "out/file"} {
			if got := lstat(t, host, path).ModTime(); !got.Equal(c.kept) {
				t.Errorf("%v through %s: %s has %v, want %v", c.given, c.format, path, got, c.kept)
			}
		}
	}
}

func TestCpNamesWhatAFullHostRolledBack(t *testing.T) {
	host, files := mountTmpfs(t, "1M"), volumetest.Tree{testimage.File("a1", 9), testimage.File("a2", 9), testimage.File("b", 2*mib), testimage.File("c", 1)}
	image, source, old := host+"/disk.img", testimage.WriteTree(t, files), writeFile(t, "a2", []byte("old"))
	testenv.Run(t, "mkfs.fat", "-C", image, "8192")
	testenv.Run(t, "mcopy", "-i", image, old, "::")
	r := imgnfs(t, "cp", source+"/.", image+":/")
	r.expect(t, 1, "/b: no space left on device", "/c: not copied")

	testenv.Check(t, unix.Mount("", host, "", unix.MS_REMOUNT, "size=16M"))
	imgnfs(t, "cp", writeFile(t, "later", nil), image+":/").expect(t, 0)
	testimage.Fsck(t, image)
	back := t.TempDir()
	testenv.Run(t, "mcopy", "-i", image, "::*", back)
	for _, f := range files {
		got, _ := os.ReadFile(filepath.Join(back, f.Path))
		want, _ := os.ReadFile(filepath.Join(source, f.Path))
		if named := strings.Contains(r.stderr, "/"+f.Path+": "); named == bytes.Equal(got, want) {
			t.Errorf("%s is named: %t, and holds %d bytes, after:\n%s", f.Path, named, len(got), r.stderr)
		} else if named && f.Path == "a2" && string(got) != "old" {
			t.Errorf("the old file holds %q", got)
		}
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) { f(p); return len(p), nil }

func TestCpStopsInOrderForAHangUpOrABrokenPipe(t *testing.T) {
	source := testimage.WriteTree(t, volumetest.Tree{testimage.File("a", 1), testimage.File("c", 1)})
	testenv.Check(t, unix.Mkfifo(source+"/b", 0o600))
	for _, sent := range []syscall.Signal{syscall.SIGHUP, syscall.SIGPIPE} {
		if signal.Ignored(sent) {
			continue
		}
		image, root := testimage.FAT(t, mib, nil), rootCommand()
		cp, _, err := root.Find([]string{"cp"})
		testenv.Check(t, err)
		root.SetArgs([]string{"cp", source + "/.", image + ":/"})
		// The FIFO is reported as skipped.
		root.SetErr(writerFunc(func([]byte) {
			testenv.Check(t, syscall.Kill(os.Getpid(), sent))
			<-cp.Context().Done()
		}))
		if err := root.ExecuteContext(t.Context()); !errors.Is(err, context.Canceled) {
			t.Errorf("%v: got %v", sent, err)
		}
		testimage.Fsck(t, image)
		if listed := testenv.Run(t, "mdir", "-ab", "-i", image); !regexp.MustCompile(`^::/a\s*$`).MatchString(listed) {
			t.Errorf("%v left %q", sent, listed)
		}
	}
}
