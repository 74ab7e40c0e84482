package filewatch

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// coarseTick is longer than a tick of any kernel's clock for files.
const coarseTick = 20 * time.Millisecond

// kinds are the three things that a host may offer.
var kinds = map[string]func(uintptr) *notifier{
	"fanotify": newFanotify,
	"inotify":  newInotify,
	"times":    func(uintptr) *notifier { return nil },
}

// watched returns a watch that has written to its file, and the file's path.
func watched(t *testing.T, kind string, wrap func(*os.File) File) (*Watch, string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Check(t, os.WriteFile(path, make([]byte, 8192), 0o644))
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	w, err := Start(wrap(file))
	testenv.Check(t, err)
	t.Cleanup(w.Close)
	if w.notifier, w.subscribed = kinds[kind](file.Fd()), true; w.notifier != nil {
		notifiers.Add(1)
	} else if kind != "times" {
		t.Skipf("this host has no %s", kind)
	}
	if w.lateTimes {
		t.Skip("the temporary folder is not on a local file system")
	}
	_, err = w.WriteAt([]byte("ours"), 0)
	testenv.Check(t, err)
	return w, path
}

func plain(file *os.File) File { return file }

func TestWhatCountsAsAChange(t *testing.T) {
	const overwrite = `printf x | dd of="$0" bs=1 seek=5000 conv=notrunc; `
	for name, c := range map[string]struct {
		script string
		want   error
		// withoutEvents is the verdict where that differs.
		withoutEvents error
	}{
		"overwritten":        {script: overwrite, want: ErrModified},
		"with its time back": {script: `touch -r "$0" "$0.time"; ` + overwrite + `touch -r "$0.time" "$0"`, want: ErrModified},
		"cut short":          {script: `truncate -s 512 "$0"`, want: ErrModified},
		"grown":              {script: `truncate -s 1M "$0"`, want: ErrModified},
		"punched":            {script: `fallocate -p -l 4096 "$0"`, want: ErrModified},
		"deleted":            {script: `rm "$0"`, want: ErrReplaced},
		"moved":              {script: `mv "$0" "$0.old"`, want: ErrReplaced},
		"replaced":           {script: `cp "$0" "$0.new"; mv "$0.new" "$0"`, want: ErrReplaced},
		"copied":             {script: `cp "$0" "$0.bak"`},
		"linked":             {script: `ln "$0" "$0.bak"`},
		"made private":       {script: `chmod 600 "$0"`},
		"opened for writing": {script: `: <>"$0"`},
		"touched":            {script: `touch "$0"`, want: ErrModified},
		"marked as read":     {script: `touch -a "$0"`, withoutEvents: ErrModified},
	} {
		for kind := range kinds {
			t.Run(name+"/"+kind, func(t *testing.T) {
				t.Parallel()
				w, path := watched(t, kind, plain)
				time.Sleep(coarseTick)
				testenv.Run(t, "sh", "-ec", c.script, path)
				want := c.want
				if kind == "times" && c.withoutEvents != nil {
					want = c.withoutEvents
				}
				if err := w.Check(); !errors.Is(err, want) {
					t.Errorf("the check gave %v, want %v", err, want)
				}
				if errors.Is(want, ErrReplaced) {
					want = nil
				}
				if _, err := w.WriteAt([]byte("more"), 0); !errors.Is(err, want) || !errors.Is(w.CheckRead(), want) {
					t.Errorf("a write gave %v and a read %v, want %v", err, w.CheckRead(), want)
				}
				if contents, _ := os.ReadFile(path); want != nil && string(contents[:4]) == "more" {
					t.Error("the write reached the file")
				}
			})
		}
	}
}

// Like a loop device's, such a write has no notification, and what follows it has one.
func TestAWriteThroughAMappingIsAChange(t *testing.T) {
	for kind := range kinds {
		for _, then := range []string{"true", `chmod 600 "$0"`, `ln "$0" "$0.bak"`, `touch "$0"`} {
			t.Run(kind+"/"+then, func(t *testing.T) {
				t.Parallel()
				w, path := watched(t, kind, plain)
				time.Sleep(coarseTick)
				memory, err := unix.Mmap(int(w.fd), 0, 8192, unix.PROT_WRITE, unix.MAP_SHARED)
				testenv.Check(t, err)
				memory[5000] = 'x'
				testenv.Check(t, unix.Munmap(memory))
				testenv.Run(t, "sh", "-ec", then, path)
				if err := w.Check(); !errors.Is(err, ErrModified) {
					t.Errorf("got %v", err)
				}
			})
		}
	}
}

// busy keeps the periodic examination from finding what the check before a write must.
func busy(t *testing.T, kind string) (*Watch, string) {
	t.Helper()
	w, path := watched(t, kind, plain)
	w.thorough = time.Now().Add(time.Hour)
	_, err := w.WriteAt([]byte("ours"), 0)
	if testenv.Check(t, err); w.stampsEachUse() {
		t.Fatal("a file that nobody else has opened is stamped around each write")
	}
	return w, path
}

func TestABusyWriterNoticesBeforeItsNextWrite(t *testing.T) {
	for _, kind := range []string{"fanotify", "inotify"} {
		t.Run(kind+"/write", func(t *testing.T) {
			w, path := busy(t, kind)
			testenv.Run(t, "sh", "-c", `printf x | dd of="$0" bs=1 seek=5000 conv=notrunc`, path)
			_, err := w.WriteAt([]byte("more"), 0)
			if contents, _ := os.ReadFile(path); !errors.Is(err, ErrModified) || string(contents[:4]) != "ours" {
				t.Errorf("got %v, and the file starts %q", err, contents[:4])
			}
		})
		t.Run(kind+"/open, and a write with no notification", func(t *testing.T) {
			w, path := busy(t, kind)
			testenv.Run(t, "sh", "-c", `: <>"$0"`, path)
			_, err := w.WriteAt([]byte("ours"), 0)
			testenv.Check(t, err)
			time.Sleep(coarseTick)
			memory, err := unix.Mmap(int(w.fd), 0, 8192, unix.PROT_WRITE, unix.MAP_SHARED)
			testenv.Check(t, err)
			memory[5000] = 'x'
			testenv.Check(t, unix.Munmap(memory))
			if _, err := w.WriteAt([]byte("more"), 0); !errors.Is(err, ErrModified) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestEachWriteIsStampedWhileTheFileIsOpenElsewhere(t *testing.T) {
	for _, kind := range []string{"fanotify", "inotify"} {
		w, path := busy(t, kind)
		stampsLater := func() bool {
			w.readEvents()
			w.opened = w.opened.Add(-2 * sharedFor)
			return w.stampsEachUse()
		}
		held, err := os.Open(path)
		testenv.Check(t, err)
		w.readEvents()
		testenv.Run(t, "cat", path)
		whileOpen := stampsLater()
		testenv.Check(t, held.Close())
		if afterwards := stampsLater(); !whileOpen || afterwards {
			t.Errorf("%s: stamped while it was open: %v, and afterwards: %v", kind, whileOpen, afterwards)
		}
	}
}

// interleaved lets another program in before a write returns.
type interleaved struct {
	*os.File
	meanwhile *func()
}

func (f interleaved) WriteAt(p []byte, off int64) (int, error) {
	(*f.meanwhile)()
	return f.File.WriteAt(p, off)
}

func TestAWriteThatOverlapsOursIsAChange(t *testing.T) {
	meanwhile := func() {}
	w, path := watched(t, "fanotify", func(file *os.File) File { return interleaved{file, &meanwhile} })
	meanwhile = func() { testenv.Run(t, "sh", "-c", `printf x | dd of="$0" conv=notrunc`, path) }
	if _, err := w.WriteAt([]byte("more"), 100); !errors.Is(err, ErrModified) {
		t.Errorf("got %v", err)
	}
}

func TestALinkThatIsPointedElsewhereIsAReplacement(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Run(t, "sh", "-ec", "echo 1 >one; echo 2 >two; ln -s one latest")
	file, err := os.Open("latest")
	testenv.Check(t, err)
	defer file.Close()
	w, err := Start(file)
	testenv.Check(t, err)
	defer w.Close()
	testenv.Run(t, "ln", "-sf", "two", "latest")
	time.Sleep(thoroughInterval)
	if err := w.Check(); !errors.Is(err, ErrReplaced) {
		t.Errorf("got %v", err)
	}
}

func TestOurOwnWritesAreNoChange(t *testing.T) {
	for kind := range kinds {
		t.Run(kind, func(t *testing.T) {
			w, path := watched(t, kind, plain)
			var writers sync.WaitGroup
			for writer := range int64(4) {
				writers.Go(func() {
					for i := range int64(2000) {
						if writer == 0 && i == 1000 {
							_, _ = os.ReadFile(path) // From here on, it may be open elsewhere.
						}
						_, err := w.WriteAt([]byte("grows"), 64*i+writer)
						if err = errors.Join(err, w.CheckRead(), w.Check()); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			writers.Wait()
		})
	}
}

func TestAFileServerMaySetTheTimeOfOurWritesLate(t *testing.T) {
	w, path := watched(t, "times", plain)
	w.lateTimes = true
	setTime := func(year int) error {
		testenv.Check(t, os.Chtimes(path, time.Time{}, time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)))
		w.thorough = time.Time{}
		return w.Check()
	}
	_, err := w.WriteAt([]byte("ours"), 0)
	testenv.Check(t, errors.Join(err, setTime(2001)))
	w.Flushed()
	w.flushed = w.flushed.Add(-2 * lateTimesDelay)
	testenv.Check(t, setTime(2002))
	if err := setTime(2003); !errors.Is(err, ErrModified) {
		t.Errorf("once the file was idle, got %v", err)
	}
}
