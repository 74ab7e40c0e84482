package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func meansNoCard(err error) bool {
	return errors.Is(err, unix.ENOMEDIUM) || errors.Is(err, unix.ENXIO)
}

func (f *File) insertion() (now insertion, err error) {
	raw, err := f.file.SyscallConn()
	if err != nil {
		return now, err
	}
	closed := raw.Control(func(handle uintptr) {
		fd := int(handle)
		if now.size, err = unix.Seek(fd, 0, io.SeekEnd); !f.IsDevice() {
			return
		}
		// A kernel before 5.15 has no sequence, and only a loop device has a backing file.
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, handle, unix.BLKGETDISKSEQ, uintptr(unsafe.Pointer(&now.sequence)))
		if loop, err := unix.IoctlLoopGetStatus64(fd); err == nil {
			now.backing, now.detaching = [2]uint64{loop.Inode, loop.Offset}, loop.Flags&unix.LO_FLAGS_AUTOCLEAR != 0
		}
		protected, _ := unix.IoctlGetUint32(fd, unix.BLKROGET)
		now.writeProtected = protected != 0
	})
	return now, errors.Join(err, closed)
}

func serialOf(node fs.FileInfo, now insertion) string {
	stat, ok := node.Sys().(*syscall.Stat_t)
	switch {
	case !ok:
		return ""
	case node.Mode().IsRegular():
		return fmt.Sprintf("%x-0", stat.Ino)
	case now.backing[0] != 0:
		return fmt.Sprintf("%x-%x", now.backing[0], now.backing[1])
	}
	// An SD or MMC host controller shows the card's identification register.
	device := uint64(stat.Rdev) //nolint:unconvert // It is narrower on MIPS.
	cid, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/device/cid", unix.Major(device), unix.Minor(device)))
	return strings.TrimSpace(string(cid))
}

// bounceSize is the most that one direct transfer moves.
const bounceSize = 1 << 20

// directDevice is a device opened with O_DIRECT, which wants whole sectors in aligned memory. It is
// for one goroutine at a time.
type directDevice struct {
	file   *os.File
	sector int64
	bounce []byte
}

func openDirect(file *File, use lockKind) (directIO, error) {
	if !file.IsDevice() {
		return file, nil
	}
	access := os.O_RDONLY
	if use == exclusive {
		access = os.O_RDWR
	}
	direct, err := os.OpenFile(file.file.Name(), access|unix.O_DIRECT, 0)
	if err != nil {
		return nil, err
	}
	first, _ := file.file.Stat()
	if second, _ := direct.Stat(); !os.SameFile(first, second) {
		return nil, errors.Join(ErrRemoved, direct.Close())
	}
	// What the host has cached may be of the card before.
	_ = unix.Fadvise(int(direct.Fd()), 0, 0, unix.FADV_DONTNEED)

	page := os.Getpagesize()
	memory := make([]byte, bounceSize+page)
	skip := page - int(uintptr(unsafe.Pointer(&memory[0]))%uintptr(page))
	return &directDevice{direct, int64(file.sectorSize), memory[skip:][:bounceSize]}, nil
}

func (d *directDevice) Close() error { return d.file.Close() }

func (d *directDevice) ReadAt(p []byte, off int64) (int, error) {
	return readAligned(bouncer{d}, d.sector, p, off)
}

func (d *directDevice) WriteAt(p []byte, off int64) (int, error) {
	return writeAligned(bouncer{d}, d.sector, p, off)
}

// bouncer moves whole sectors through the aligned memory.
type bouncer struct{ *directDevice }

func (b bouncer) ReadAt(p []byte, off int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = b.file.ReadAt(b.bounce[:min(len(p)-done, bounceSize)], off+int64(done))
		done += copy(p[done:], b.bounce[:n])
	}
	return done, err
}

func (b bouncer) WriteAt(p []byte, off int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = b.file.WriteAt(b.bounce[:copy(b.bounce, p[done:])], off+int64(done))
		done += n
	}
	return done, err
}
