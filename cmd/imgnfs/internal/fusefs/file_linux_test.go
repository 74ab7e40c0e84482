//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestWhatWasSyncedIsInTheImageAtOnce(t *testing.T) {
	t.Parallel()
	m := mountImage(t, ext4(t))
	expect := func(request, want string) {
		t.Helper()
		if got := testenv.Run(t, "debugfs", "-c", "-R", request, m.Image); got != want {
			t.Errorf("debugfs %s: got %q, want %q", request, got, want)
		}
	}
	m.check(m.openWith("fsync", []byte("one")).Sync())
	expect("cat fsync", "one")
	m.check(errOf(m.open("osync", os.O_WRONLY|os.O_CREATE|os.O_SYNC).WriteString("two")))
	expect("cat osync", "two")
	m.check(os.Rename(m.at("osync"), m.at("moved")), m.open(".", os.O_RDONLY).Sync())
	expect("cat moved", "two")
}

func TestAReaderSeesWhatTheCreatorWrites(t *testing.T) {
	t.Parallel()
	m := mountImage(t, ext4(t))
	writer := m.open("log", os.O_WRONLY|os.O_CREATE|os.O_APPEND)
	m.check(errOf(writer.WriteString("one ")))
	view, err := unix.Mmap(int(m.open("log", os.O_RDONLY).Fd()), 0, 4096, unix.PROT_READ, unix.MAP_SHARED)
	m.check(err)
	m.sh("cat log; printf 'two ' >> log", "one ")
	m.check(errOf(writer.WriteString("three")))
	m.sh("cat log", "one two three")
	mapped := string(view[:len("one two three")])
	if m.check(unix.Munmap(view)); mapped != "one two three" {
		t.Errorf("the mapping has %q", mapped)
	}
}

func TestLargeFilesAreReadWhole(t *testing.T) {
	t.Parallel()
	want := testimage.File("f", 3*mib+70_001)
	m := mount(t, request{Image: testimage.Ext(t, 16*mib, volumetest.Tree{want}, "-t", "ext4"), Options: Options{ReadOnly: true}})
	got, err := os.ReadFile(m.at("f"))
	if m.check(err); !bytes.Equal(got, testimage.Noise("f", 3*mib+70_001)) {
		t.Errorf("its %d bytes differ", len(got))
	}
}

func TestHolesAreFoundAndFilled(t *testing.T) {
	t.Parallel()
	m := mountImage(t, ext4(t, "-b", "4096"))
	file := m.openWith("f", []byte("start"))
	m.check(errOf(file.WriteAt([]byte("middle"), mib)), file.Truncate(2*mib))
	for _, c := range []struct {
		from   int64
		whence int
		want   int64
	}{{1, unix.SEEK_DATA, 1}, {1, unix.SEEK_HOLE, 4096}, {5000, unix.SEEK_HOLE, 5000}, {4096, unix.SEEK_DATA, mib}, {mib, unix.SEEK_HOLE, mib + 4096}} {
		if got, err := file.Seek(c.from, c.whence); got != c.want || err != nil {
			t.Errorf("seek %d from %d: got %d, %v; want %d", c.whence, c.from, got, err, c.want)
		}
	}
	m.expectError("data in the last hole", errOf(file.Seek(mib+4096, unix.SEEK_DATA)), unix.ENXIO)

	m.check(unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, 3*mib))
	if stat := m.stat("f"); stat.Size != 2*mib || stat.Blocks < 3*mib/512 {
		t.Errorf("it has %d bytes in %d sectors", stat.Size, stat.Blocks)
	}
	m.expectError("punching a hole", unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, 0, mib), unix.EOPNOTSUPP)
	m.check(errOf(file.WriteAt([]byte("end"), 2*mib+5000)), file.Close())
	m.endClean()
	want := make([]byte, 2*mib+5003)
	copy(want, "start")
	copy(want[mib:], "middle")
	copy(want[2*mib+5000:], "end")
	if testenv.Run(t, "debugfs", "-R", "cat f", m.Image) != string(want) {
		t.Error("debugfs reads other contents")
	}
}

func TestAllocatedSpaceReadsAsZeros(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		m.sh("yes | head -c 9000000 > old; rm old", "")
		file := m.open("f", os.O_RDWR|os.O_CREATE)
		m.check(unix.Fallocate(int(file.Fd()), 0, 0, 9_000_000))
		m.expectError("too much", unix.Fallocate(int(file.Fd()), 0, 0, 100*mib), unix.ENOSPC)
		m.check(file.Close())
		m.sh("stat -c %s f; cmp -n 9000000 f /dev/zero", "9000000\n")
		if used := m.stat("f").Blocks * 512; used < 9_000_000 {
			m.Errorf("it takes %d bytes", used)
		}
		m.endClean()
	})
}

func TestAttributesAndACLs(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "setfacl")
	m := mountImage(t, ext4(t))
	m.sh(`mkdir d; chown "$(id -u)" d; cd d; umask 077; echo > f
		setfacl -m u:77:rw f; stat -c %a f; getfacl -cn f | grep 77
		setfacl -d -m o::r .; echo > g; stat -c %a g`, "660\nuser:77:rw-\n644\n")
	f, value := m.at("d/f"), make([]byte, 3)
	m.check(unix.Setxattr(f, "user.a", []byte("text"), unix.XATTR_CREATE))
	m.expectError("creating it again", unix.Setxattr(f, "user.a", nil, unix.XATTR_CREATE), unix.EEXIST)
	m.expectError("replacing none", unix.Setxattr(f, "user.b", nil, unix.XATTR_REPLACE), unix.ENODATA)
	m.expectError("a short buffer", errOf(unix.Getxattr(f, "user.a", value)), unix.ERANGE)
	m.endClean()
	if got := testenv.Run(t, "debugfs", "-R", "ea_get d/f user.a", m.Image); got != "user.a (4) = \"text\"\n\n" {
		t.Errorf("debugfs says %q", got)
	}
}

func TestAReadThatWaitsHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	const readers = 8
	tree := volumetest.Tree{testimage.File("slow", readers*mib), testimage.Dir("dir"), testimage.File("dir/other", 7)}
	m := mount(t, request{Image: testimage.Ext(t, 16*mib, tree), Stalls: true})
	file, results := m.open("slow", os.O_RDONLY), make(chan error)
	m.check(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_RANDOM))
	for i := range int64(readers) {
		go func() { results <- errOf(file.ReadAt(make([]byte, 1), i*mib)) }()
		m.output.Scan()
	}
	m.sh("stat -c '%n %s' dir/*", "dir/other 7\n")
	m.check(m.input.WriteByte('\n'), m.input.Flush())
	for range readers {
		m.check(<-results)
	}
}

func TestAnOutageIsWaitedOutUnlessTheReaderIsKilled(t *testing.T) {
	t.Parallel()
	m := mount(t, request{Image: testimage.Ext(t, mib, volumetest.Tree{testimage.File("f", 10)}), Stalls: true, HasOutage: true})
	killed := testenv.Command(t, "dd", "if="+m.at("f"), "iflag=direct", "bs=4096")
	m.check(killed.Start())
	m.output.Scan()
	m.check(killed.Process.Kill())
	_ = killed.Wait() // It returns only once its request has been answered.

	var got bytes.Buffer
	patient := testenv.Command(t, "cat", m.at("f"))
	patient.Stdout = &got
	m.check(patient.Start())
	m.output.Scan()
	m.output.Scan()
	m.check(m.input.WriteByte('\n'), m.input.Flush(), patient.Wait())
	if !bytes.Equal(got.Bytes(), testimage.Noise("f", 10)) {
		t.Errorf("it read %q", &got)
	}
}
