package filewatch

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// maxNotifiers leaves the user's other programs half of the 128 that Linux allows by default.
const maxNotifiers = 64

// The bits are the same for fanotify and inotify.
const eventMask = unix.IN_MODIFY | unix.IN_ATTRIB | unix.IN_MOVE_SELF

// Where the fields are in struct fanotify_event_metadata and in struct inotify_event.
const (
	fanotifyMaskAt = 8
	fanotifyPIDAt  = 20
	inotifyMaskAt  = 4
)

var notifiers atomic.Int32

// notifier is a queue of the kernel's notifications for one file. A nil one has none.
type notifier struct {
	fd int
	// pid is this process's if the queue is fanotify's, which tells our writes from others'.
	pid    uint32
	buffer [1024]byte
}

// newNotifier prefers fanotify. That needs Linux 5.13 without root, and containers often forbid it.
func newNotifier(file uintptr) (n *notifier) {
	if notifiers.Add(1) <= maxNotifiers {
		if n = newFanotify(file); n == nil {
			n = newInotify(file)
		}
	}
	if n == nil {
		notifiers.Add(-1)
	}
	return n
}

func newFanotify(file uintptr) *notifier {
	fd, err := unix.FanotifyInit(unix.FAN_CLASS_NOTIF|unix.FAN_REPORT_FID|unix.FAN_NONBLOCK|unix.FAN_CLOEXEC, unix.O_RDONLY)
	if err != nil {
		return nil
	}
	if unix.FanotifyMark(fd, unix.FAN_MARK_ADD, eventMask, int(file), "") != nil {
		_ = unix.Close(fd)
		return nil
	}
	return &notifier{fd: fd, pid: uint32(os.Getpid())}
}

func newInotify(file uintptr) *notifier {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return nil
	}
	if _, err := unix.InotifyAddWatch(fd, fmt.Sprintf("/proc/self/fd/%d", file), eventMask); err != nil {
		_ = unix.Close(fd)
		return nil
	}
	return &notifier{fd: fd}
}

// read empties the queue.
func (n *notifier) read() (seen events) {
	for n != nil {
		length, _ := unix.Read(n.fd, n.buffer[:])
		for rest := n.buffer[:max(length, 0)]; len(rest) > 0; {
			event, size := n.decode(rest)
			seen, rest = seen|event, rest[size:]
		}
		// No event takes half of the buffer, so there was room for any that was left.
		if length < len(n.buffer)/2 {
			break
		}
	}
	return seen
}

func (n *notifier) decode(raw []byte) (event events, size uint32) {
	order, write := binary.NativeEndian, written
	// An event about a file has no name after it.
	mask, size := order.Uint32(raw[inotifyMaskAt:]), uint32(unix.SizeofInotifyEvent)
	if n.pid != 0 {
		mask, size = uint32(order.Uint64(raw[fanotifyMaskAt:])), order.Uint32(raw)
		if order.Uint32(raw[fanotifyPIDAt:]) != n.pid {
			write = writtenByOther
		}
	}
	if mask&unix.IN_MODIFY != 0 {
		event |= write
	}
	if mask&unix.IN_ATTRIB != 0 {
		event |= attributesSet
	}
	if mask&unix.IN_MOVE_SELF != 0 {
		event |= moved
	}
	return event, size
}

// close does not wait, since the kernel takes milliseconds over it.
func (n *notifier) close() {
	if n != nil {
		go func() {
			_ = unix.Close(n.fd)
			notifiers.Add(-1)
		}()
	}
}
