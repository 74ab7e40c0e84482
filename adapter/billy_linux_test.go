package adapter_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/osfs"
	"github.com/go-git/go-billy/v5/util"
	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// script makes calls on a tree, and records what a program could tell from each.
type script struct {
	billy.Filesystem
	results []string
}

func (s *script) note(what string, value any, err error) {
	line := fmt.Sprintf("%s: %v", what, value)
	if err != nil {
		line = fmt.Sprintf("%s: %T, missing %v, exists %v:", what, err, os.IsNotExist(err), errors.Is(err, fs.ErrExist))
	}
	for _, known := range []error{
		io.EOF, fs.ErrClosed, billy.ErrCrossedBoundary, syscall.ENOENT, syscall.EEXIST, syscall.ENOTDIR, syscall.EISDIR,
		syscall.ENOTEMPTY, syscall.EINVAL, syscall.ELOOP, syscall.ENAMETOOLONG,
	} {
		if errors.Is(err, known) {
			line += " " + known.Error()
		}
	}
	s.results = append(s.results, line)
}

func (s *script) do(what string, err error) { s.note(what, "done", err) }

// open runs use on the file, if that opens.
func (s *script) open(name string, flag int, use func(billy.File)) {
	file, err := s.OpenFile(name, flag, 0o600)
	if s.do(fmt.Sprintf("open %.20s %#x", name, flag), err); err == nil {
		use(file)
		s.do("close", file.Close())
	}
}

func (s *script) try(name string, flag int) { s.open(name, flag, func(billy.File) {}) }

func (s *script) write(file billy.File, text string) {
	n, err := io.WriteString(file, text)
	s.note("write", n, err)
}

// read reads at the position if off is negative.
func (s *script) read(file billy.File, size int, off int64) {
	read := file.Read
	if off >= 0 {
		read = func(p []byte) (int, error) { return file.ReadAt(p, off) }
	}
	p := make([]byte, size)
	n, err := read(p)
	s.do(fmt.Sprintf("read %d at %d gives %q", size, off, p[:n]), err)
}

func (s *script) seek(file billy.File, offset int64, whence int) {
	at, err := file.Seek(offset, whence)
	s.note("seek", at, err)
}

func (s *script) noteTree() {
	s.do("walk", util.Walk(s, "/", func(path string, info fs.FileInfo, err error) error {
		if err == nil && path != "/" {
			target, _ := s.Readlink(path)
			data, _ := util.ReadFile(s, path)
			s.note(path, fmt.Sprintf("%v %q %q", info.Mode().Type(), target, data), nil)
		}
		return err
	}))
}

// Each script starts with the files f and d/g, and the links toF, toD, dangling and loop.
var scripts = map[string]func(*script){
	"opening": func(s *script) {
		for _, name := range []string{"f", "d", "toF", "toD/g", "missing", "missing/f", "f/below", "dangling", "loop", strings.Repeat("n", 256)} {
			for _, flag := range []int{os.O_RDONLY, os.O_WRONLY, os.O_RDWR | os.O_CREATE | os.O_EXCL, os.O_RDONLY | os.O_CREATE, os.O_WRONLY | os.O_TRUNC} {
				s.try(name, flag)
			}
		}
		s.open("d", os.O_RDONLY, func(dir billy.File) { s.read(dir, 1, -1) })
	},
	"reading": func(s *script) {
		s.open("f", os.O_RDONLY, func(file billy.File) {
			for _, r := range [][2]int{{3, -1}, {0, -1}, {9, -1}, {1, -1}, {0, -1}, {4, 0}, {5, 0}, {1, 4}, {0, 4}, {1, 99}} {
				s.read(file, r[0], int64(r[1]))
			}
			s.seek(file, -1, io.SeekEnd)
			s.seek(file, -9, io.SeekCurrent)
			s.seek(file, 99, io.SeekCurrent)
			s.read(file, 1, -1)
			s.do("close", file.Close())
			s.read(file, 1, 0)
			s.seek(file, 0, io.SeekStart)
		})
	},
	"writing": func(s *script) {
		s.open("f", os.O_RDWR|os.O_APPEND, func(file billy.File) {
			s.read(file, 2, -1)
			s.write(file, "+")
			s.seek(file, 0, io.SeekCurrent)
			s.do("truncate", file.Truncate(2))
			s.write(file, "!")
			s.do("negative truncate", file.Truncate(-1))
		})
		s.open("new/deep/file", os.O_WRONLY|os.O_CREATE, func(file billy.File) {
			s.seek(file, 3, io.SeekStart)
			s.write(file, "after a gap")
			s.do("rename while open", s.Rename("new/deep/file", "moved"))
			s.write(file, ", and on")
			s.do("lock", errors.Join(file.Lock(), file.Lock(), file.Unlock(), file.Unlock()))
		})
	},
	"names": func(s *script) {
		for _, pair := range [][2]string{{"missing", "x"}, {"f", "f"}, {"d", "f"}, {"d", "d/in"}, {"toF", "made/link"}, {"f", "d/g"}} {
			s.do(fmt.Sprint("rename ", pair), s.Rename(pair[0], pair[1]))
		}
		for _, name := range []string{"d", "toD", "d/g", "d/g/below", "dangling", "a/b/c"} {
			s.do("mkdir "+name, s.MkdirAll(name, 0o755))
			s.do("symlink "+name, s.Symlink("target", name))
			s.do("readlink "+name, errOf(s.Readlink(name)))
		}
		for _, name := range []string{"missing", "d", "toD", "d/g/below", "a/b/c"} {
			s.do("remove "+name, s.Remove(name))
		}
		s.do("list a file", errOf(s.ReadDir("d/g")))
		s.do("list nothing", errOf(s.ReadDir("missing")))
		s.do("remove all", util.RemoveAll(s, "a/b/.."))
	},
	"boundaries": func(s *script) {
		inner, err := s.Chroot("d")
		s.do("chroot", err)
		s.do("stat", errOf(inner.Stat("../f")))
		s.do("create", errOf(inner.Create("x/../../new")))
		s.do("mkdir", inner.MkdirAll("../new", 0o755))
		s.do("rename from", inner.Rename("../f", "x"))
		s.do("rename to", inner.Rename("g", "../x"))
		s.do("remove", inner.Remove(".."))
		s.do("chroot", errOf(inner.Chroot("..")))
	},
	// go-git makes a repository's .git in this way.
	"a root that is made later": func(s *script) {
		inner, err := s.Chroot("later/on")
		if s.do("chroot", err); err != nil {
			return
		}
		s.note("writable", billy.CapabilityCheck(inner, billy.DefaultCapabilities), nil)
		s.do("stat", errOf(inner.Stat("HEAD")))
		s.do("write", util.WriteFile(inner, "HEAD", []byte("first"), 0o644))
		s.do("remove it", util.RemoveAll(s, "later"))
		s.do("mkdir", inner.MkdirAll("refs/heads", 0o755))
	},
}

func TestTheFilesystemActsAsTheHostsDoes(t *testing.T) {
	image := serveWritable(t, testimage.Ext(t, 2*mib, nil, "-t", "ext2")).tree()
	for name, run := range scripts {
		t.Run(name, func(t *testing.T) {
			testenv.Check(t, image.MkdirAll(name, 0o755))
			ours, err := image.Chroot(name)
			testenv.Check(t, err)
			got, want := &script{Filesystem: ours}, &script{Filesystem: osfs.New(t.TempDir())}
			for _, s := range []*script{got, want} {
				testenv.Check(t, errors.Join(util.WriteFile(s, "f", []byte("text"), 0o644), util.WriteFile(s, "d/g", nil, 0o644),
					s.Symlink("f", "toF"), s.Symlink("d", "toD"), s.Symlink("d/target", "dangling"), s.Symlink("loop", "loop")))
				run(s)
				s.noteTree()
			}
			if diff := cmp.Diff(want.results, got.results); diff != "" {
				t.Errorf("- the host, + the image:\n%s", diff)
			}
		})
	}
}
