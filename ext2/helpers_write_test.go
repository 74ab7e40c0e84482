package ext2

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var (
	long  = flag.Bool("long", false, "also run the slow tests")
	quiet = slog.New(slog.DiscardHandler)
)

// session is an image that is open for writing. Its methods fail the test unless they return an error.
type session struct {
	image
	volume.Writable
	how   volume.Transaction
	file  *os.File
	cache *disk.Cache
}

func (m image) write() *session { return m.writeWith(volume.WriteOptions{}) }

func (m image) writeWith(options volume.WriteOptions) *session {
	m.Helper()
	file, err := os.OpenFile(m.path, os.O_RDWR, 0)
	testenv.Check(m, err)
	m.Cleanup(func() { _ = file.Close() })
	info, err := file.Stat()
	testenv.Check(m, err)
	cache := disk.NewCache(disk.DefaultCacheSize)
	v, err := openMedium(plainFile{file, info.Size()}, cache, disk.HostFolder(m.path+".state"), true, options)
	testenv.Check(m, err)
	return &session{m, v, volume.Transaction{Unstable: true}, file, cache}
}

// plainFile is a medium that takes no lock, so that a test can also keep readers open.
type plainFile struct {
	*os.File
	size int64
}

func (f plainFile) Size() int64 { return f.size }
func (plainFile) Flush() error  { return nil }

func openMedium(medium disk.Medium, cache *disk.Cache, state disk.StateFolder, writable bool, options volume.WriteOptions) (volume.Writable, error) {
	journal, err := disk.OpenJournal(disk.NewRegion(medium, 0, medium.Size(), cache),
		disk.JournalOptions{State: state, Name: "p1", Writable: writable, Logger: quiet})
	if err != nil {
		return nil, err
	}
	options.FlushDelay, options.Logger = -1, quiet
	return OpenWritable(journal, Options{}, options)
}

func (s *session) close() {
	s.Helper()
	testenv.Check(s.TB, s.Close())
	testenv.Check(s.TB, s.file.Close())
}

// finish ends the session, and expects e2fsck to be silent.
func (s *session) finish() {
	s.Helper()
	if conditions := s.Info().Conditions; len(conditions) > 0 {
		s.Errorf("conditions are %q", conditions)
	}
	s.close()
	testimage.Fsck(s.TB, s.path)
}

func (s *session) must(err error) {
	if err != nil {
		s.Helper()
		s.Fatal(err)
	}
}

func (s *session) tryCreate(dir volume.Ref, name string, node volume.NewNode) (ref volume.Ref, err error) {
	err = s.Update(s.how, func(e volume.Editor) error {
		attr, err := e.Create(dir, name, node)
		ref = attr.Ref
		return err
	})
	return ref, err
}

func (s *session) create(dir volume.Ref, name string, kind volume.Type) volume.Ref {
	ref, err := s.tryCreate(dir, name, volume.NewNode{Type: kind, Mode: 0o755})
	s.must(err)
	return ref
}

func (s *session) put(file volume.Ref, p []byte, off int64) error {
	return s.Update(s.how, func(e volume.Editor) error { return e.Write(file, p, off) })
}

func (s *session) set(node volume.Ref, settings volume.Settings) error {
	return s.Update(s.how, func(e volume.Editor) error { return e.SetAttr(node, settings) })
}

func (s *session) resize(file volume.Ref, size int64) error {
	return s.set(file, volume.Settings{Size: &size})
}

func (s *session) link(node, dir volume.Ref, names ...string) error {
	return s.Update(s.how, func(e volume.Editor) (err error) {
		for i := 0; i < len(names) && err == nil; i++ {
			err = e.Link(node, dir, names[i])
		}
		return err
	})
}

func (s *session) remove(dir volume.Ref, names ...string) error {
	return s.Update(s.how, func(e volume.Editor) (err error) {
		for i := 0; i < len(names) && err == nil; i++ {
			err = e.Remove(dir, names[i])
		}
		return err
	})
}

func (s *session) rename(fromDir volume.Ref, from string, toDir volume.Ref, to string) error {
	return s.Update(s.how, func(e volume.Editor) error { return e.Rename(fromDir, from, toDir, to) })
}

func (s *session) attr(node volume.Ref) volume.Attr {
	attr, err := s.Attr(node)
	s.must(err)
	return attr
}

func (s *session) free() volume.Usage {
	usage, err := s.Usage()
	s.must(err)
	return usage
}

// pieces counts the stretches of a file that are contiguous on the disk.
func (s *session) pieces(file volume.Ref) (count int) {
	s.must(s.Map(file, 0, s.attr(file).Size, func(x volume.Extent) bool {
		if x.Kind == volume.Stored {
			count++
		}
		return true
	}))
	return count
}

// inspect runs a debugfs command that changes nothing.
func (m image) inspect(format string, args ...any) string {
	m.Helper()
	return testenv.Run(m, "debugfs", "-R", fmt.Sprintf(format, args...), m.path)
}

func (m image) expectFile(path string, want []byte) {
	m.Helper()
	if got := m.inspect("cat %s", path); got != string(want) {
		m.Errorf("debugfs reads %d bytes from %s, which are not the %d that were written", len(got), path, len(want))
	}
}

func (m image) expectStat(path string, wanted ...string) {
	m.Helper()
	got := strings.Join(strings.Fields(m.inspect("stat %s", path)), " ")
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			m.Errorf("no %q in: %s", want, got)
		}
	}
}

// eachFormat runs a test for each set of options to mke2fs.
func eachFormat(t *testing.T, formats []string, test func(t *testing.T, options string)) {
	t.Parallel()
	for _, options := range formats {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			test(t, options)
		})
	}
}

// bothMaps has block maps without checksums, and extents with them.
var bothMaps = []string{"-t ext2 -b 1024", "-t ext4 -b 1024"}
