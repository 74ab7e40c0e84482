package transfer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// recorder has no lock, as an observer needs none.
type recorder struct {
	messages []string
	last     Progress
}

func (r *recorder) Advanced(p Progress) { r.last = p }
func (r *recorder) Skipped(path string) { r.messages = append(r.messages, path+": skipped") }
func (r *recorder) Failed(path string, err error) {
	r.messages = append(r.messages, fmt.Sprint(path, ": ", err))
}
func (r *recorder) NotKept(loss Loss) { r.messages = append(r.messages, fmt.Sprint(loss)) }

func useProcessors(t *testing.T, count int) {
	spareProcessor()
	before := processors
	processors = count
	t.Cleanup(func() { processors = before })
}

// wideTree has several batches, and in each something that must wait for its turn.
func wideTree(t *testing.T) string {
	t.Helper()
	top := t.TempDir()
	t.Cleanup(func() { testenv.Run(t, "chmod", "-R", "u+w", top) })
	for _, name := range []string{"a", "b", "c"} {
		for i := range batchItems {
			path := filepath.Join(top, name, "1/2/3/4/5/6"[:2*(i%7)-min(i%7, 1)], fmt.Sprint("file", i))
			testenv.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
			testenv.Check(t, os.WriteFile(path, testimage.Noise(path, 20*i), []fs.FileMode{0o644, 0o666, 0o500}[i%3]))
		}
	}
	testenv.Run(t, "sh", "-ec", `cd "$0"; ln a/1/2/file2 c/linked; mkdir B; echo twin > B/file0; echo twin > b/FILE0; ln -s ../a b/link
		truncate -s 256K c/sparse; echo end >> c/sparse; chmod 666 b/file7; chmod 555 a/1 b/1; find . -exec touch -hd @1000000000 {} +`, top)
	return top
}

func listing(t *testing.T, dir string) []string {
	t.Helper()
	const script = `cd "$0"; find . -mindepth 1 -name lost+found -prune -o -type l -printf '%p %l\n' -o -type d -printf '%p %m %T@\n' \
		-o -type f -printf '%p %m %T@ %n %b\n'; find . -type f -exec cksum {} +`
	return slices.Sorted(strings.Lines(testenv.Run(t, "sh", "-ec", script, dir)))
}

func TestAWideTreeComesOutTheSameWithAnyNumberOfWriters(t *testing.T) {
	source := wideTree(t)
	image := testimage.Ext(t, 8<<20, nil, "-t", "ext4", "-b", "4096")
	want := listing(t, source)
	for _, name := range []string{"a", "b", "c"} {
		testenv.Check(t, unix.Mkfifo(source+"/"+name+"/fifo", 0o600))
	}
	testenv.Run(t, "sh", "-c", `touch -d @1000000000 "$0"/?`, source)
	useProcessors(t, 2)
	inImage(t, image, func(tree *adapter.Filesystem) {
		in := &recorder{}
		testenv.Check(t, Insertion{Sources: []string{source + "/."}, Tree: tree, Target: "/", Archive: true, Observer: in}.Run(t.Context()))
		if in.last.Bytes != in.last.TotalBytes || in.last.Files != in.last.TotalFiles {
			t.Errorf("the insertion ended at %+v", in.last)
		}
		for _, count := range []int{1, maxWriters} {
			useProcessors(t, count)
			target, out := t.TempDir(), &recorder{}
			t.Cleanup(func() { testenv.Run(t, "chmod", "-R", "u+w", target) })
			testenv.Run(t, "sh", "-ec", `cd "$0"; mkdir -p b/file14/kept c; echo old > c/file0`, target)
			if err := (Extraction{Tree: tree, Source: "/", Target: target, Observer: out}).Run(t.Context()); !errors.Is(err, ErrIncomplete) {
				t.Errorf("got %v", err)
			}
			messages := []string{"/a/fifo: skipped", "/b/fifo: skipped", "/b/file14: a folder or a device is in its place on the host", "/c/fifo: skipped"}
			got := slices.DeleteFunc(listing(t, target), func(line string) bool { return strings.Contains(line, "./b/file14") })
			want = slices.DeleteFunc(want, func(line string) bool { return strings.Contains(line, "./b/file14") })
			if diff := cmp.Diff(messages, out.messages) + cmp.Diff(want, got); diff != "" {
				t.Errorf("with %d writers:\n%s", count, diff)
			}
			if out.last.Files != out.last.TotalFiles || out.last.Bytes != out.last.TotalBytes-20*14 {
				t.Errorf("%d writers ended at %+v", count, out.last)
			}
		}
	})
	testimage.Fsck(t, image)
}

func TestWritersOnAFullHostLeaveWholeFilesAndNameTheRest(t *testing.T) {
	testenv.NeedRoot(t)
	source, target, out := t.TempDir(), t.TempDir(), &recorder{}
	if err := unix.Mount("tmpfs", target, "tmpfs", 0, "size=1M"); err != nil {
		t.Skip("no tmpfs can be mounted: ", err)
	}
	defer func() { testenv.Check(t, unix.Unmount(target, 0)) }()
	const files, size = 3 * batchItems, 5000
	for i := range files {
		name := fmt.Sprintf("/%03d", i)
		testenv.Check(t, os.WriteFile(source+name, testimage.Noise(name, size), 0o644))
	}
	useProcessors(t, maxWriters)
	inImage(t, testimage.Ext(t, 8<<20, nil, "-d", source), func(tree *adapter.Filesystem) {
		if err := (Extraction{Tree: tree, Source: "/", Target: target, Observer: out}).Run(t.Context()); !errors.Is(err, ErrIncomplete) {
			t.Errorf("got %v", err)
		}
	})
	var missing []string
	for i := range files {
		name := fmt.Sprintf("/%03d", i)
		if data, err := os.ReadFile(target + name); err != nil {
			missing = append(missing, name+": no space left on device")
		} else if !slices.Equal(data, testimage.Noise(name, size)) {
			t.Errorf("%s has %d bytes", name, len(data))
		}
	}
	if diff := cmp.Diff(missing, out.messages); diff != "" || len(missing) == files {
		t.Errorf("%d files are missing:\n%s", len(missing), diff)
	}
}

// onRewrite calls act when a trial copy gives way to a write in place, which takes its bytes back.
type onRewrite struct {
	recorder
	act func()
}

func (o *onRewrite) Advanced(p Progress) {
	if p.Bytes < o.last.Bytes {
		o.act()
	}
	o.last = p
}

// On a nearly full host, another writer would take the room, and leave half a file under the old one's names.
func TestNoOtherWriterIsAtWorkWhileAFileIsWrittenInPlace(t *testing.T) {
	const files = 8 * batchItems
	source, target := t.TempDir(), t.TempDir()
	for i := range files {
		testenv.Check(t, os.WriteFile(fmt.Sprintf("%s/%04d", source, i), []byte("new"), 0o644))
	}
	testenv.Check(t, os.WriteFile(target+"/0000", []byte("old"), 0o644))
	testenv.Check(t, os.Link(target+"/0000", t.TempDir()+"/other"))
	useProcessors(t, 2)
	var found []string
	out := &onRewrite{act: func() { found, _ = filepath.Glob(target + "/[0-9]*") }}
	inImage(t, testimage.Ext(t, 8<<20, nil, "-N", "2048", "-d", source), func(tree *adapter.Filesystem) {
		testenv.Check(t, Extraction{Tree: tree, Source: "/", Target: target, Observer: out}.Run(t.Context()))
	})
	if len(found) != files {
		t.Errorf("the write began with %d of %d files there", len(found), files)
	}
}

func TestAWideTreeComesOutWithFewDescriptors(t *testing.T) {
	source, target, out := wideTree(t), t.TempDir(), &recorder{}
	t.Cleanup(func() { testenv.Run(t, "chmod", "-R", "u+w", target) })
	useProcessors(t, maxWriters)
	inImage(t, testimage.Ext(t, 8<<20, nil, "-d", source), func(tree *adapter.Filesystem) {
		var before unix.Rlimit
		testenv.Check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &before))
		open, err := os.ReadDir("/proc/self/fd")
		testenv.Check(t, err)
		testenv.Check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(len(open)) + 8, Max: before.Max}))
		err = Extraction{Tree: tree, Source: "/", Target: target, Observer: out}.Run(t.Context())
		testenv.Check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &before))
		if err != nil || out.last.Files != out.last.TotalFiles {
			t.Errorf("got %v at %+v, with %q", err, out.last, out.messages[:min(len(out.messages), 3)])
		}
	})
}

func TestAFileThatChangedItsSizeIsNotReadAhead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Check(t, os.WriteFile(path, []byte("four"), 0o644))
	info, err := os.Lstat(path)
	testenv.Check(t, err)
	for now, want := range map[string]string{"same": "same", "longer": "", "cut": ""} {
		testenv.Check(t, os.WriteFile(path, []byte(now), 0o644))
		l := load{buffer: make([]byte, 100)}
		if l.fill(t.Context(), []hostItem{{path: path, info: info}}, nil); string(l.files[0]) != want {
			t.Errorf("read %q of %q", l.files[0], now)
		}
	}
}
