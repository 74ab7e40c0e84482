//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A card takes one request at a time. Each costs cardLatency, and its bytes move at the speed of a UHS-I bus.
const (
	cardLatency        = time.Millisecond
	cardBytesPerSecond = 90e6
)

// cardQueue is the kernel's usual read-ahead and scheduler, and the largest request of an SD host controller.
var cardQueue = [][2]string{{"max_sectors_kb", "512"}, {"read_ahead_kb", "128"}, {"scheduler", "mq-deadline"}}

// card is a slow block device: a loop device that does direct I/O to the one file of a FUSE mount.
//
// This process answers the card's requests, so it must never wait for one: only its children may open the device, mount
// it, change its queue or call sync. A killed thread that waited would keep /dev/fuse open with nobody to answer, and
// every sync on the host would hang.
type card struct {
	fs.Inode
	image *os.File
	size  int64
	busy  sync.Mutex
	// requests counts reads, writes and flushes.
	requests atomic.Int64

	device string
	mount  *fuse.Server
	// holder keeps the loop device attached until release is closed.
	holder  *exec.Cmd
	release io.Closer
	// queueWas has the settings that a loop device would keep for its next user.
	queueWas [][2]string
}

func insertCard(image string) *card {
	file, err := os.OpenFile(image, os.O_RDWR, 0)
	must(err)
	info, err := file.Stat()
	must(err)
	c, root, folder := &card{image: file, size: info.Size()}, new(fs.Inode), image+".card"
	must(os.Mkdir(folder, 0o700))
	// A server would inherit go-fuse's own descriptor. If the benchmark were killed, that server would keep the card
	// in being with nobody to answer, and would hang on it for ever.
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(err)
	must(unix.Mount("card", folder, "fuse", 0, fmt.Sprintf("fd=%d,rootmode=40000,user_id=0,group_id=0", fd)))
	c.mount, err = fs.Mount(fmt.Sprint("/dev/fd/", fd), root, &fs.Options{
		MountOptions: fuse.MountOptions{MaxWrite: 1 << 20, DisableXAttrs: true},
		OnAdd: func(ctx context.Context) {
			root.AddChild("card", root.NewPersistentInode(ctx, c, fs.StableAttr{}), false)
		},
	})
	must(err)
	c.attach(filepath.Join(folder, "card"))
	c.queueWas = c.setQueue(cardQueue)
	return c
}

// attach makes a loop device that goes when its holder does, however the benchmark ends. Detaching one that is open
// only sets LO_FLAGS_AUTOCLEAR.
func (c *card) attach(file string) {
	c.holder = exec.Command("sh", "-ec", `device=$(losetup --find --show --direct-io=on "$0")
		exec 3<"$device"; losetup --detach "$device"; echo "$device"; read -r _ || true`, file)
	// Ctrl-C must not end it between those steps.
	c.holder.Stderr, c.holder.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setsid: true}
	out, err := c.holder.StdoutPipe()
	must(err)
	c.release, err = c.holder.StdinPipe()
	must(err)
	must(c.holder.Start())
	_, err = fmt.Fscanln(out, &c.device)
	must(err)
}

func (c *card) setQueue(settings [][2]string) (was [][2]string) {
	path := func(name string) string { return filepath.Join("/sys/block", filepath.Base(c.device), "queue", name) }
	for _, setting := range settings {
		old, err := os.ReadFile(path(setting[0]))
		must(err)
		value := strings.TrimSpace(string(old))
		if _, chosen, isList := strings.Cut(value, "["); isList {
			value, _, _ = strings.Cut(chosen, "]")
		}
		was = append(was, [2]string{setting[0], value})
		run("sh", "-c", `echo "$1" >"$0"`, path(setting[0]), setting[1])
	}
	return was
}

func (c *card) eject() {
	c.setQueue(c.queueWas)
	must(c.release.Close())
	must(c.holder.Wait())
	// The loop device lets go of the file a moment later.
	must(unix.Unmount(c.image.Name()+".card", unix.MNT_DETACH))
	c.mount.Wait()
	must(c.image.Close())
}

// request returns once the card has had its time for some bytes.
func (c *card) request(bytes int, transfer func() error) syscall.Errno {
	c.busy.Lock()
	defer c.busy.Unlock()
	c.requests.Add(1)
	end := time.Now().Add(cardLatency + time.Duration(float64(bytes)/cardBytesPerSecond*float64(time.Second)))
	err := transfer()
	// Go's own timers are good only to a millisecond.
	for left := time.Until(end); left > 0; left = time.Until(end) {
		pause := unix.NsecToTimespec(left.Nanoseconds())
		_ = unix.Nanosleep(&pause, nil)
	}
	return fs.ToErrno(err)
}

func (c *card) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Size = 0o600, uint64(c.size)
	return fs.OK
}

func (c *card) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, fs.OK
}

func (c *card) Read(_ context.Context, _ fs.FileHandle, p []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	return fuse.ReadResultData(p), c.request(len(p), func() error { _, err := c.image.ReadAt(p, off); return err })
}

func (c *card) Write(_ context.Context, _ fs.FileHandle, p []byte, off int64) (uint32, syscall.Errno) {
	return uint32(len(p)), c.request(len(p), func() error { _, err := c.image.WriteAt(p, off); return err })
}

func (c *card) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	return c.request(0, func() error { return nil })
}
