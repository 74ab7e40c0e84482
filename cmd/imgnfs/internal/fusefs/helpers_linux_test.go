//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	mib = testimage.MiB
	// requestVariable makes the test program a server. A Go program that uses its own mount can deadlock.
	requestVariable = "IMGNFS_TEST_FUSE"
)

// request says what a server is to mount.
type request struct {
	Image, Path, Folder string
	Options             Options
	// Stalls makes every read of a file wait, until the server's standard input has a line. With HasOutage they
	// fail meanwhile instead, as on a remote disk.
	Stalls, HasOutage bool
	// Aborts makes the server abort once its standard input has a line.
	Aborts bool
}

func TestMain(m *testing.M) {
	if text := os.Getenv(requestVariable); text != "" {
		slog.SetLogLoggerLevel(slog.LevelWarn)
		var r request
		if err := errors.Join(json.Unmarshal([]byte(text), &r), r.serve()); err != nil {
			log.Fatal(err)
		}
		return
	}
	testenv.RunWithOwnState(m)
}

func (r request) serve() error {
	var exports adapter.Exports
	var closeImage func() error
	if r.Stalls {
		image, err := adapter.Open(r.Image, adapter.Options{})
		if err != nil {
			return err
		}
		resume := make(chan struct{})
		go func() {
			_, _ = fmt.Scanln()
			close(resume)
		}()
		if closeImage, err = image.Close, exports.AddVolume("x", stalling{image.Partitions[0].Volume, resume, r.HasOutage}); err != nil {
			return err
		}
	} else {
		drive, err := exports.Attach(context.Background(), "x", r.Image, adapter.Options{Writable: !r.Options.ReadOnly})
		if err != nil {
			return err
		}
		closeImage = func() error { return drive.Close(context.Background()) }
	}
	server, err := Mount(&exports, "/x"+r.Path, r.Folder, r.Options)
	if err == nil {
		fmt.Println("ready")
		if r.Aborts {
			_, _ = fmt.Scanln()
			server.Abort()
		}
		<-server.Done()
	}
	return errors.Join(err, closeImage())
}

type stalling struct {
	volume.Volume
	resume <-chan struct{}
	fails  bool
}

func (s stalling) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	fmt.Println("stalled")
	select {
	case <-s.resume:
	default:
		if s.fails {
			return 0, volume.Attr{}, disk.ErrUnavailable
		}
		<-s.resume
	}
	return s.Volume.Read(file, p, off)
}

// mounted is a folder that another process serves.
type mounted struct {
	*testing.T
	request
	server *exec.Cmd
	input  *bufio.Writer
	output *bufio.Scanner
	log    *testenv.Log
}

func needFUSE(t *testing.T) {
	t.Helper()
	if err := Available(); err != nil {
		testenv.Missing(t, fmt.Sprintf("FUSE (%v)", err))
	}
}

func mountImage(t *testing.T, image string) *mounted {
	t.Helper()
	return mount(t, request{Image: image})
}

func mount(t *testing.T, r request) *mounted {
	t.Helper()
	needFUSE(t)
	r.Folder = t.TempDir()
	text, err := json.Marshal(r)
	testenv.Check(t, err)
	m := &mounted{T: t, request: r, server: exec.Command("/proc/self/exe"), log: new(testenv.Log)}
	m.server.Env = append(os.Environ(), requestVariable+"="+string(text), "GORACE=atexit_sleep_ms=0")
	m.server.Stderr = m.log
	input, inputErr := m.server.StdinPipe()
	output, outputErr := m.server.StdoutPipe()
	testenv.Check(t, errors.Join(inputErr, outputErr, m.server.Start()))
	t.Cleanup(m.kill)
	if m.input, m.output = bufio.NewWriter(input), bufio.NewScanner(output); !m.output.Scan() {
		m.kill()
		t.Fatalf("the server did not start: %s", m.log)
	}
	return m
}

func (m *mounted) kill() {
	_ = m.server.Process.Kill()
	_ = m.server.Wait()
	_ = Detach(m.Folder)
}

// end unmounts, and expects the server to end well.
func (m *mounted) end() {
	m.Helper()
	// A process that another test is starting holds this one's open files for a moment.
	await(m.T, "the folder to be free", func() bool {
		err := Unmount(m.Folder)
		if !errors.Is(err, ErrBusy) {
			m.check(err)
		}
		return err == nil
	})
	// This also ends the copies that other tests' mount namespaces have made of the mount.
	m.check(os.Remove(m.Folder))
	if err := m.server.Wait(); err != nil {
		m.Fatalf("%v: %s", err, m.log)
	}
}

// endClean also expects an empty log, and a volume that its checker likes.
func (m *mounted) endClean() {
	m.Helper()
	if m.end(); m.log.String() != "" {
		m.Errorf("the server logged:\n%s", m.log)
	}
	testimage.Fsck(m, m.Image)
}

func (m *mounted) at(path string) string { return filepath.Join(m.Folder, path) }

func (m *mounted) check(errs ...error) {
	m.Helper()
	testenv.Check(m, errors.Join(errs...))
}

func (m *mounted) open(path string, flags int) *os.File {
	m.Helper()
	file, err := os.OpenFile(m.at(path), flags, 0o644)
	m.check(err)
	m.Cleanup(func() { _ = file.Close() })
	return file
}

func (m *mounted) stat(path string) (stat unix.Stat_t) {
	m.Helper()
	m.check(unix.Lstat(m.at(path), &stat))
	return stat
}

func (m *mounted) freeBytes() int64 {
	m.Helper()
	var fs unix.Statfs_t
	m.check(unix.Statfs(m.Folder, &fs))
	return int64(fs.Bfree) * int64(fs.Bsize) //nolint:unconvert // It has 32 bits on some systems.
}

// sh runs a script in the folder, and expects it to print exactly that.
func (m *mounted) sh(script, want string) {
	m.Helper()
	if got := testenv.Run(m, "sh", "-ec", `cd "$0"; `+script, m.Folder); got != want {
		m.Errorf("%s\nprinted %q, want %q", script, got, want)
	}
}

func (m *mounted) expectError(what string, err, want error) {
	m.Helper()
	if !errors.Is(err, want) {
		m.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func ext4(t *testing.T, options ...string) string {
	return testimage.Ext(t, 16*mib, nil, append([]string{"-t", "ext4"}, options...)...)
}

func fat16(t *testing.T) string { return testimage.FAT(t, 16*mib, nil, "-F", "16") }

func exfat(t *testing.T) string { return testimage.ExFAT(t, 16*mib, nil) }

// onEachFormat runs a test on a mount of each family of writable formats.
func onEachFormat(t *testing.T, test func(*mounted)) {
	t.Parallel()
	for name, format := range map[string]func(*testing.T) string{"ext4": func(t *testing.T) string { return ext4(t) }, "fat": fat16, "exfat": exfat} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(mountImage(t, format(t)))
		})
	}
}
