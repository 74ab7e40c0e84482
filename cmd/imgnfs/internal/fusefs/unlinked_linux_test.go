//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testimage"
)

// expectUsable works on a file that has no name, and held data.
func (m *mounted) expectUsable(file *os.File, data []byte) {
	m.Helper()
	want := append(bytes.Clone(data[:len(data)-100]), "more"...)
	m.check(file.Truncate(int64(len(data)-100)), errOf(file.WriteAt([]byte("more"), int64(len(data)-100))), file.Sync())
	m.check(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
	var stat unix.Stat_t
	got := make([]byte, len(want))
	m.check(errOf(file.ReadAt(got, 0)), unix.Fstat(int(file.Fd()), &stat))
	if !bytes.Equal(got, want) || stat.Nlink != 0 || stat.Size != int64(len(want)) {
		m.Errorf("%s: %d links, %d bytes, contents equal: %v", file.Name(), stat.Nlink, stat.Size, bytes.Equal(got, want))
	}
}

func (m *mounted) openWith(path string, data []byte) *os.File {
	m.Helper()
	file := m.open(path, os.O_RDWR|os.O_CREATE)
	m.check(errOf(file.Write(data)))
	return file
}

func TestAnOpenFileOutlivesItsNameAndItsFolder(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		m.sh("mkdir top", "")
		free, data := m.freeBytes(), testimage.Noise("open", 300_000)
		m.sh("mkdir -p top/a/b; echo new > top/a/new", "")
		removed, replaced := m.openWith("top/a/b/removed", data), m.openWith("top/a/replaced", data)
		m.sh("cd top; rm a/b/removed; mv a/new a/replaced; ls -A a/b; cat a/replaced; rmdir a/b; ls -A a; rm -r a; ls -A", "new\nreplaced\n")
		m.expectUsable(removed, data)
		m.expectUsable(replaced, data)
		if taken := free - m.freeBytes(); taken < 2*299_000 {
			m.Errorf("the open files take %d bytes", taken)
		}
		m.sh("touch -d @1600000000 top", "")
		m.check(removed.Close(), replaced.Close())
		await(m.T, "the space to come back", func() bool { return m.freeBytes() == free })
		m.sh("stat --cached=never -c %Y top", "1600000000\n")
		m.endClean()
	})
}

func TestAKillLeavesNoOpenFileBehind(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		m.sh("mkdir d", "")
		free := m.freeBytes()
		file := m.openWith("d/f", testimage.Noise("f", mib))
		m.check(os.Remove(m.at("d/f")), file.Sync())
		m.kill()

		reader := mount(m.T, request{Image: m.Image, Options: Options{ReadOnly: true}})
		reader.sh("ls -A d", "")
		reader.end()
		m = mountImage(m.T, m.Image)
		if got := m.freeBytes(); got != free {
			m.Errorf("%d bytes are free, want %d", got, free)
		}
		m.sh("ls -A d", "")
		m.endClean()
	})
}

func TestAFullVolumeFailsTheWriterAndStillUnlinks(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		data := testimage.Noise("f", 4096)
		file, filler := m.openWith("f", data), m.open("filler", os.O_WRONLY|os.O_CREATE)
		for size := mib; size >= 512; size /= 2 {
			var err error
			for err == nil {
				_, err = filler.Write(make([]byte, size))
			}
			m.expectError("a write", err, unix.ENOSPC)
		}
		m.check(os.Remove(m.at("f")))
		m.expectUsable(file, data)
		m.check(file.Close(), filler.Close())
		m.sh("rm filler; head -c 4000000 /dev/zero > next", "")
		m.endClean()
	})
}

func TestAnUnlinkedFileIsKeptInAFullRootDirectory(t *testing.T) {
	t.Parallel()
	m := mountImage(t, testimage.FAT(t, mib, nil, "-r", "16"))
	data := testimage.Noise("f", 4096)
	file := m.openWith("F", data)
	var err error
	for i := 0; err == nil; i++ {
		err = os.WriteFile(m.at(fmt.Sprint(i)), nil, 0o644)
	}
	m.expectError("a creation", err, unix.ENOSPC)
	m.check(os.Remove(m.at("F")))
	m.expectUsable(file, data)
	m.check(file.Close())
	m.endClean()
}

func TestATemporaryFileCanBeGivenAName(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		m.sh("mkdir a b", "")
		file, err := os.OpenFile(m.at("a"), unix.O_TMPFILE|os.O_RDWR, 0o644)
		if errors.Is(err, unix.EOPNOTSUPP) {
			m.Skip("FUSE has O_TMPFILE since Linux 6.1")
		}
		m.check(err, errOf(file.WriteString("text")))
		m.sh("ls -A a", "")
		m.check(unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", file.Fd()), unix.AT_FDCWD, m.at("b/named"), unix.AT_SYMLINK_FOLLOW), file.Close())
		m.endClean()
		m = mountImage(m.T, m.Image)
		m.sh("ls -A a; stat -c %h b/named; cat b/named", "1\ntext")
	})
}

func TestALinkThatIsBeingFollowedOutlivesItsName(t *testing.T) {
	t.Parallel()
	m := mountImage(t, ext4(t))
	m.sh("ln -s old current; ln -s new next", "")
	link, target := m.open("current", unix.O_PATH|unix.O_NOFOLLOW), make([]byte, 10)
	m.check(os.Rename(m.at("next"), m.at("current")))
	length, err := unix.Readlinkat(int(link.Fd()), "", target)
	if m.check(err, link.Close()); string(target[:length]) != "old" {
		t.Errorf("it leads to %q", target[:length])
	}
	m.endClean()
}
