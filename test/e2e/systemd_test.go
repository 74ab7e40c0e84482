//go:build linux

package e2e

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// deployFile returns the absolute path of a file under deploy/.
func deployFile(t *testing.T, name string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("../../deploy", name))
	testenv.Check(t, err)
	return path
}

// adapted returns a file of deploy/ with pairs of old and new text replaced. Each must occur.
func adapted(t *testing.T, name string, pairs ...string) []byte {
	t.Helper()
	text, err := os.ReadFile(deployFile(t, name))
	testenv.Check(t, err)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(string(text), pairs[i]) {
			t.Fatalf("%s no longer has %q", name, pairs[i])
		}
	}
	return []byte(strings.NewReplacer(pairs...).Replace(string(text)))
}

func TestSystemdHearsOfReadinessReloadsAndTheStop(t *testing.T) {
	t.Parallel()
	socket := shortPath(t, "notify")
	manager, err := net.ListenPacket("unixgram", socket)
	testenv.Check(t, err)
	defer manager.Close()
	expect := func(pattern string) {
		t.Helper()
		message := make([]byte, 4096)
		testenv.Check(t, manager.SetReadDeadline(time.Now().Add(patience)))
		n, _, err := manager.ReadFrom(message)
		if err != nil || !regexp.MustCompile("^"+pattern+"$").Match(message[:n]) {
			t.Fatalf("got %q (%v), want %q", message[:n], err, pattern)
		}
	}
	image, err := filepath.Abs(card)
	testenv.Check(t, err)
	// The file's name reaches the status, where it must not become a line of its own.
	file, control := filepath.Join(t.TempDir(), "exports\nMAINPID=1"), "--control="+shortPath(t, "sock")
	write := func(clients string) { testenv.Check(t, os.WriteFile(file, []byte(`"`+image+`" `+clients), 0o644)) }
	write("127.0.0.1")
	command := imgnfs(t, append(strings.Fields("serve "+locally), "--exports="+file, "--state="+t.TempDir(), control)...)
	command.Env = append(command.Env, "NOTIFY_SOCKET="+socket)
	s := launch(t, command)
	ready, reloading := "READY=1\nSTATUS=Serving on "+s.address, "MONOTONIC_USEC=[0-9]+\nRELOADING=1\nSTATUS=.*"
	expect(ready)

	write("127.0.0.1(misspelt)")
	if imgnfs(t, "reload", control).Run() == nil {
		t.Error("a faulty file did not fail the reload")
	}
	expect(reloading)
	expect(ready + "; the last reload failed: .*MAINPID.*misspelt.*")

	write("127.0.0.1(insecure)")
	testenv.Check(t, s.command.Process.Signal(syscall.SIGHUP))
	expect(reloading)
	expect(ready)

	s.stop()
	expect("STOPPING=1\nSTATUS=.*")
}

func TestSystemdAcceptsTheUnitAndRatesItWell(t *testing.T) {
	t.Parallel()
	unit := filepath.Join(t.TempDir(), "imgnfs.service")
	testenv.Check(t, os.WriteFile(unit, adapted(t, "systemd/imgnfs.service", "/usr/bin/imgnfs", os.Getenv(programVariable)), 0o644))
	// A setting that systemd ignores gets a line, and status 0.
	out, err := testenv.Command(t, "systemd-analyze", "verify", "--man=no", unit).CombinedOutput()
	if err != nil || strings.Contains(string(out), "imgnfs.service") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
	// The threshold is in tenths, on a scale from 0 (closed) to 10.
	testenv.Run(t, "systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)
}
