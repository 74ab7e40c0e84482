// Package testenv finds and runs the outside tools that tests rely on.
package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// StrictVariable names the setting that turns every skip for a missing tool or privilege into a failure.
const StrictVariable = "IMGNFS_TEST_STRICT"

// Missing skips the test for want of what is named, or fails it in strict mode.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv(StrictVariable) != "" {
		t.Fatalf("needs %s, and %s is set", what, StrictVariable)
	}
	t.Skipf("needs %s", what)
}

// Tool returns the path of a program, or reports it as [Missing].
func Tool(t testing.TB, name string) string {
	t.Helper()
	// Debian keeps the mkfs tools off an ordinary user's PATH.
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name), filepath.Join("/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name)
	return ""
}

// NeedRoot reports root as [Missing] for any other user.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root")
	}
}

// Command prepares a tool to run in UTC and UTF-8, and to end with the test.
func Command(t testing.TB, tool string, args ...string) *exec.Cmd {
	t.Helper()
	// The test's own context has already ended when a clean-up runs a checker.
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, Tool(t, tool), args...)
	cmd.Env = append(os.Environ(), "TZ=UTC", "LC_ALL=C.UTF-8", "MTOOLS_SKIP_CHECK=1")
	return cmd
}

// Run runs a tool and returns its standard output. It fails the test unless the tool succeeds.
func Run(t testing.TB, tool string, args ...string) string {
	t.Helper()
	return RunWithInput(t, "", tool, args...)
}

// RunWithInput is [Run] with text on standard input.
func RunWithInput(t testing.TB, input, tool string, args ...string) string {
	t.Helper()
	cmd := Command(t, tool, args...)
	var stderr strings.Builder
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%.300s: %v\n%s%s", fmt.Sprint(cmd.Args), err, out, &stderr)
	}
	return string(out)
}

// Check fails the test at once on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
