package lab

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	defaultTimeout = 10 * time.Minute
	pollInterval   = 20 * time.Millisecond

	// preamble has no newline, so that the script keeps its line numbers.
	preamble = `set -euo pipefail; trap 'echo "line $LINENO failed: $BASH_COMMAND" >/dev/console' ERR; `
)

// Guest is a Linux machine at [GuestAddress] that runs one script as root, in UTC and UTF-8. Its
// kernel mounts NFS versions 2 and 3, over TCP only.
//
// Its root is the host's, read-only and cached: a file that changes while the guest runs belongs in
// Dir. Besides Dir, it can write to an empty /mnt, to /run and to $TMPDIR.
type Guest struct {
	// Modules are kernel modules to load besides those of NFS, such as "vfat".
	Modules []string
	// Dir is the script's working folder, shared read-write and uncached under the same path as on
	// the host. The default is a new temporary one.
	Dir string
	// Timeout bounds the boot and the script. The default is ten minutes.
	Timeout time.Duration
}

// Run boots the guest and runs a bash script under "set -euo pipefail". It returns what the script
// wrote to standard output and error, and fails the test unless the script succeeds.
func (g Guest) Run(t testing.TB, script string) string {
	t.Helper()
	return g.Start(t, script).Wait()
}

// Running is a guest that has been started. It is stopped when the test ends.
type Running struct {
	t testing.TB
	// control is the folder of the script, its output and its status.
	dir, control string
	process      *os.Process
	timedOut     atomic.Bool

	done    chan struct{} // closed when QEMU has ended; all below may be read after that
	console strings.Builder
	qemuErr error
}

// Start is [Guest.Run] without the waiting. The test and the script can signal through files in Dir.
func (g Guest) Start(t testing.TB, script string) *Running {
	t.Helper()
	needLab(t)
	dir, err := filepath.Abs(cmp.Or(g.Dir, t.TempDir()))
	testenv.Check(t, err)
	// The guest would follow an absolute link out of the host's tree.
	dir, err = filepath.EvalSymlinks(dir)
	testenv.Check(t, err)
	r := &Running{t: t, dir: dir, control: t.TempDir(), done: make(chan struct{})}
	testenv.Check(t, os.WriteFile(filepath.Join(r.control, "script"), []byte(preamble+script+"\n"), 0o644))

	linux := findKernel(t)
	qemu := testenv.Command(t, "qemu-system-x86_64", slices.Concat(
		linux.qemuArguments(linux.initrd(t, g.Modules, dir)),
		share("host", "/", ",readonly=on"), share("dir", dir, ""), share("control", r.control, ""),
	)...)
	qemu.Stdout, qemu.Stderr = &r.console, &r.console
	testenv.Check(t, qemu.Start())
	r.process = qemu.Process

	limit := time.AfterFunc(cmp.Or(g.Timeout, defaultTimeout), func() {
		r.timedOut.Store(true)
		_ = qemu.Process.Kill()
	})
	go func() {
		r.qemuErr = qemu.Wait()
		limit.Stop()
		close(r.done)
	}()
	t.Cleanup(func() { r.CutPower() })
	return r
}

// share gives QEMU's arguments for a folder that the guest can mount by tag.
func share(tag, path, options string) []string {
	path = strings.ReplaceAll(path, ",", ",,")
	return []string{
		"-fsdev", fmt.Sprintf("local,id=%s,path=%s,security_model=none,multidevs=remap%s", tag, path, options),
		"-device", fmt.Sprintf("virtio-9p-pci,fsdev=%s,mount_tag=%[1]s", tag),
	}
}

// Wait waits for the script to end, and returns and fails as [Guest.Run] does.
func (r *Running) Wait() string {
	r.t.Helper()
	<-r.done
	switch status := strings.TrimSpace(r.read("status")); {
	case status == "0":
	case status != "":
		r.fail("the script ended with status " + status)
	case r.timedOut.Load():
		r.fail("it timed out")
	default:
		r.fail(fmt.Sprintf("it stopped before the script ended (QEMU's error: %v)", r.qemuErr))
	}
	return r.read("output")
}

// CutPower stops the guest at once, and returns the script's output so far. The end of a script is no
// power cut: Linux takes the shared folders away before the network, and a process that dies of that
// can still close its files on a server.
func (r *Running) CutPower() string {
	_ = r.process.Kill()
	<-r.done
	return r.read("output")
}

// Await waits until the script has made a file in Dir. It fails the test if the guest ends without.
func (r *Running) Await(name string) {
	r.t.Helper()
	for ended := false; ; {
		if _, err := os.Lstat(filepath.Join(r.dir, name)); err == nil {
			return
		}
		if ended {
			r.Wait()
			r.fail("the script never made " + name)
		}
		select {
		case <-r.done:
			ended = true
		case <-time.After(pollInterval):
		}
	}
}

// read returns a control file, which is empty until the guest has made it.
func (r *Running) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(r.control, name))
	return string(content)
}

func (r *Running) fail(reason string) {
	r.t.Helper()
	r.t.Fatalf("guest: %s\noutput:\n%s\nconsole:\n%s", reason, tail(r.read("output")), tail(r.console.String()))
}
