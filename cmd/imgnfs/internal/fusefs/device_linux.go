//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"encoding/binary"
	"errors"
	"os"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// outHeaderSize is that of struct fuse_out_header, in <linux/fuse.h>.
const outHeaderSize = 16

// device is the server's end of one connection. Reading it never waits.
type device struct {
	// aborted is an eventfd that ends every wait.
	fd, aborted int

	// mu keeps the descriptors open for those who are not the connection's readers. It guards closed.
	mu     sync.RWMutex
	closed bool
}

// newDevice takes over a descriptor of /dev/fuse.
func newDevice(fd int) (*device, error) {
	aborted, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("eventfd", err), unix.Close(fd))
	}
	d := &device{fd: fd, aborted: aborted}
	if err := unix.SetNonblock(fd, true); err != nil {
		d.close()
		return nil, os.NewSyscallError("fcntl", err)
	}
	return d, nil
}

// close makes the kernel fail whatever is still asked of the mount.
func (d *device) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	_, _ = unix.Close(d.fd), unix.Close(d.aborted)
}

func (d *device) abort() {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if !d.closed {
		_, _ = unix.Write(d.aborted, binary.NativeEndian.AppendUint64(nil, 1))
	}
}

// The timeouts of [device.poll].
const (
	atOnce  = 0
	forever = -1
)

// poll reports whether there is something to read, which may be the end.
func (d *device) poll(timeout int) (readable, aborted bool) {
	fds := []unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLIN}, {Fd: int32(d.aborted), Events: unix.POLLIN}}
	_, _ = unix.Poll(fds, timeout) // After a signal, the caller just looks again.
	return fds[0].Revents != 0, fds[1].Revents != 0
}

// outHeader starts a reply or, with no request's number and a code in the place of the error, a notification.
func outHeader(unique uint64, code int32, length int) []byte {
	header := binary.NativeEndian.AppendUint32(make([]byte, 0, outHeaderSize), uint32(outHeaderSize+length))
	return binary.NativeEndian.AppendUint64(binary.NativeEndian.AppendUint32(header, uint32(code)), unique)
}

// notify ignores failure, which means that the kernel has dropped the thing already.
func (d *device) notify(code int32, body any, tail string) { _ = d.tryNotify(code, body, tail) }

func (d *device) tryNotify(code int32, body any, tail string) (err error) {
	message, _ := binary.Append(nil, binary.NativeEndian, body)
	message = append(message, tail...)
	d.mu.RLock()
	defer d.mu.RUnlock()
	if !d.closed {
		_, err = unix.Writev(d.fd, [][]byte{outHeader(0, -code, len(message)), message})
	}
	return err
}

// dropAttributes never waits.
func (d *device) dropAttributes(id nodeID) { d.dropPages(id, -1, 0) }

// dropPages also drops the attributes. A length of zero reaches to the end. It waits for reads of those pages.
func (d *device) dropPages(id nodeID, off, length int64) {
	d.notify(fuse.NOTIFY_INVAL_INODE, fuse.NotifyInvalInodeOut{Ino: uint64(id), Off: off, Length: length}, "")
}

// dropName waits for the directory's lock, which the kernel holds during a request that changes it.
func (d *device) dropName(name dentry) {
	d.notify(fuse.NOTIFY_INVAL_ENTRY, fuse.NotifyInvalEntryOut{Parent: uint64(name.parent), NameLen: uint32(len(name.name))}, name.name+"\x00")
}
