//go:build linux || darwin || freebsd

package localmount

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"

	"golang.org/x/sys/unix"
)

// readyDescriptor is the pipe on which a daemon writes one byte once its folder works.
const readyDescriptor = 3

// Background runs this program's command line again as a daemon, and waits until that is ready or has
// failed. Until then the daemon writes to this process's outputs, so it has told of a failure itself.
func Background(ctx context.Context) (succeeded bool, err error) {
	program, err := os.Executable()
	if err != nil {
		return false, fmt.Errorf("finding this program's file: %w; leave out --daemon", err)
	}
	ready, childEnd, err := os.Pipe()
	if err != nil {
		return false, err
	}
	defer ready.Close()
	withholdDescriptors()
	child := exec.Command(program, os.Args[1:]...)
	child.Env = append(os.Environ(), daemonVariable+"=1")
	child.Stdout, child.Stderr, child.ExtraFiles = os.Stdout, os.Stderr, []*os.File{childEnd}
	child.SysProcAttr = &unix.SysProcAttr{Setsid: true}
	if err := cmp.Or(child.Start(), childEnd.Close()); err != nil {
		return false, fmt.Errorf("starting the daemon: %w; leave out --daemon", err)
	}
	forwarding := context.AfterFunc(ctx, func() { _ = child.Process.Signal(unix.SIGTERM) })
	count, _ := ready.Read(make([]byte, 1))
	if forwarding() && count == 1 {
		return true, nil
	}
	if err := child.Wait(); child.ProcessState == nil || !child.ProcessState.Exited() {
		return false, fmt.Errorf("the daemon ended before it was ready (%w); try again without --daemon", err)
	} else if err == nil {
		return false, ctx.Err()
	}
	return false, nil
}

// withholdDescriptors keeps what the caller left open, such as a pipe that it waits on, from children.
func withholdDescriptors() {
	// FreeBSD lists only the standard ones.
	const commonLimit = 256
	for fd := readyDescriptor; fd < commonLimit; fd++ {
		unix.CloseOnExec(fd)
	}
	open, _ := os.ReadDir("/dev/fd")
	for _, file := range open {
		if fd, err := strconv.Atoi(file.Name()); err == nil && fd >= commonLimit {
			unix.CloseOnExec(fd)
		}
	}
}

func leaveCaller(log *os.File) error {
	if err := cmp.Or(os.Chdir("/"), redirect(int(log.Fd()), unix.Stdout), redirect(int(log.Fd()), unix.Stderr)); err != nil {
		return err
	}
	// A caller that has gone is no reason to give up the mount.
	_, _ = unix.Write(readyDescriptor, []byte{1})
	return unix.Close(readyDescriptor)
}
