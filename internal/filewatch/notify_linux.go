package filewatch

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxNotifiers leaves the user's other programs half of the 128 that Linux allows by default.
const maxNotifiers = 64

// The bits are the same for fanotify and inotify.
const eventMask = unix.IN_MODIFY | unix.IN_ATTRIB | unix.IN_MOVE_SELF | unix.IN_OPEN | unix.IN_CLOSE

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
	pid uint32
	// ours is the length of the queue while it holds only the one event into which our own writes merge.
	// Leaving that there is cheaper than reading it.
	ours uint32
	// openFiles counts the opens that no close has followed. Events that were merged make it inexact.
	openFiles int
	buffer    [1024]byte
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

// length is in bytes, as FIONREAD counts them. The call cannot block.
func (n *notifier) length() (length uint32) {
	_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, uintptr(n.fd), unix.TIOCINQ, uintptr(unsafe.Pointer(&length)))
	return length
}

func (n *notifier) isOpenElsewhere() bool { return n.openFiles > 0 }

func (n *notifier) hasNews() bool { return n != nil && n.length() != n.ours }

// holdsOnlyOurWrites follows a write of ours.
func (n *notifier) holdsOnlyOurWrites() bool {
	if n == nil {
		return true
	}
	length := n.length()
	// Fanotify's count leaves out the file's handle, and two events of inotify's are longer than one of its.
	if length > unix.FAN_EVENT_METADATA_LEN {
		return false
	}
	n.ours = length
	return true
}

// read empties the queue.
func (n *notifier) read() (seen events) {
	for n != nil {
		length, _ := unix.Read(n.fd, n.buffer[:])
		for rest := n.buffer[:max(length, 0)]; len(rest) > 0; {
			event, size := n.decode(rest)
			if n.ours != 0 {
				event, n.ours = event&^written, 0
			}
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
	if mask&unix.IN_OPEN != 0 {
		event |= opened
		n.openFiles++
	}
	if mask&unix.IN_CLOSE != 0 {
		n.openFiles = max(n.openFiles-1, 0)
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
