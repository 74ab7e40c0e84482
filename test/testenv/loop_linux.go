package testenv

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Reader is a loop device that stands in for a card reader. It starts empty.
type Reader struct {
	Path string
	t    testing.TB
}

// NewReader makes a loop device for this test alone, with a number that 'losetup --find' reaches last.
func NewReader(t testing.TB) *Reader {
	t.Helper()
	NeedRoot(t)
	Tool(t, "losetup")
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		Missing(t, "loop devices")
	}
	number := 1000
	for ; ; number++ {
		if err = unix.IoctlSetInt(int(control.Fd()), unix.LOOP_CTL_ADD, number); !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	Check(t, err)
	r := &Reader{fmt.Sprint("/dev/loop", number), t}
	t.Cleanup(func() {
		defer control.Close()
		if r.holdsCard() {
			r.Pull()
		}
		r.await("removing", func() bool { return unix.IoctlSetInt(int(control.Fd()), unix.LOOP_CTL_REMOVE, number) == nil })
	})
	if _, err := os.Stat(r.Path); err != nil {
		Missing(t, "a /dev that shows new loop devices")
	}
	return r
}

func (r *Reader) holdsCard() bool {
	_, err := os.Stat("/sys/block" + strings.TrimPrefix(r.Path, "/dev") + "/loop/backing_file")
	return err == nil
}

func (r *Reader) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("gave up %s %s", what, r.Path)
		}
	}
}

// Insert attaches an image, with further options for losetup, once the last one has been let go.
func (r *Reader) Insert(image string, options ...string) {
	r.t.Helper()
	r.await("waiting for", func() bool { return !r.holdsCard() })
	r.await("attaching", func() bool { return Command(r.t, "losetup", append(options, r.Path, image)...).Run() == nil })
}

// Pull detaches the image. That takes effect when nobody has the device open any more.
func (r *Reader) Pull() {
	r.t.Helper()
	// It fails if the device was already detaching and has just gone.
	if out, err := Command(r.t, "losetup", "--detach", r.Path).CombinedOutput(); err != nil && r.holdsCard() {
		r.t.Fatalf("losetup: %v: %s", err, out)
	}
}

// Shift shows another part of the attached file, under whoever has the device open.
func (r *Reader) Shift(offset int64) {
	r.t.Helper()
	device, err := os.Open(r.Path)
	Check(r.t, err)
	defer device.Close()
	status, err := unix.IoctlLoopGetStatus64(int(device.Fd()))
	Check(r.t, err)
	status.Offset = uint64(offset)
	Check(r.t, unix.IoctlLoopSetStatus64(int(device.Fd()), status))
}
