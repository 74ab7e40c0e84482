package lab

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// childVariable marks the process that Enter starts.
const childVariable = "IMGNFS_LAB"

// Enter runs the calling test again, in a child process with its own network, mount and process
// namespaces. In the child it returns true. In the parent it takes over the child's output and
// verdict, and returns false. Whatever the test does before Enter is therefore done twice.
//
// The child has loopback, [HostAddress], and an empty /run, where it cannot find the host's rpcbind.
func Enter(t *testing.T) bool {
	t.Helper()
	switch {
	case inside.Load():
		return true
	// A variable can leak to other processes, which must not mount anything over the host's /run.
	case os.Getenv(childVariable) != "" && os.Getpid() == 1:
		setUpNamespaces(t)
		inside.Store(true)
		return true
	}
	testenv.NeedRoot(t)
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		testenv.Missing(t, "/dev/net/tun")
	}
	runChild(t)
	return false
}

func setUpNamespaces(t *testing.T) {
	t.Helper()
	testenv.Check(t, syscall.Mount("proc", "/proc", "proc", 0, ""))
	testenv.Check(t, syscall.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"))
	testenv.Run(t, "ip", "link", "set", "lo", "up")
	testenv.Run(t, "ip", "tuntap", "add", tapDevice, "mode", "tap")
	testenv.Run(t, "ip", "address", "add", HostAddress+prefixLength, "dev", tapDevice)
	testenv.Run(t, "ip", "link", "set", tapDevice, "up")
}

func runChild(t *testing.T) {
	t.Helper()
	self, err := os.Executable()
	testenv.Check(t, err)
	var output strings.Builder
	child := exec.CommandContext(t.Context(), self, childArguments(t)...)
	child.Env = append(os.Environ(), childVariable+"=1")
	child.Stdout = io.MultiWriter(t.Output(), &output)
	child.Stderr = child.Stdout
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		// Asked for this way, Go also stops the child's mounts from propagating to the host.
		Unshareflags: syscall.CLONE_NEWNS,
		Pdeathsig:    syscall.SIGKILL,
	}

	// Pdeathsig fires when the starting thread ends, so keep it from other goroutines.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err = child.Run()

	reported := func(verdict string) bool {
		return strings.Contains(output.String(), "--- "+verdict+": "+t.Name()+" (")
	}
	switch {
	case errors.Is(err, syscall.EPERM):
		testenv.Missing(t, "the right to make namespaces")
	case err != nil:
		t.Fatalf("in the lab: %v", err)
	case reported("SKIP"):
		t.SkipNow()
	case !reported("PASS"):
		t.Fatal("the test did not run in the lab")
	}
}
