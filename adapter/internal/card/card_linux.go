package card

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

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/blockdev"
)

func mediaStateOf(d blockdev.Disk) (now mediaState, err error) {
	raw, err := d.File.SyscallConn()
	if err != nil {
		return now, err
	}
	closed := raw.Control(func(handle uintptr) {
		fd := int(handle)
		if now.size, err = unix.Seek(fd, 0, io.SeekEnd); d.SectorSize == 0 {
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

func serialOf(node fs.FileInfo, now mediaState) string {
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

// directFile is an image file, whose cache goes with it when it is replaced. Its I/O goes through the
// card's own file, which would take any other writes for another program's.
type directFile struct {
	*disk.File
	handle *os.File
}

func (f directFile) mediaState() (mediaState, error) {
	return mediaStateOf(blockdev.Disk{File: f.handle})
}

func (f directFile) readAhead(off, length int64) { blockdev.ReadAhead(f.handle, off, length) }

func (f directFile) Close() error { return f.handle.Close() }

// directDevice is a device opened with O_DIRECT, which wants whole sectors in aligned memory. Its
// transfers are for one goroutine at a time.
type directDevice struct {
	file   *os.File
	sector int64
	bounce []byte
}

func openDirect(c *Card, writable bool) (directIO, error) {
	flags := os.O_RDONLY
	if writable {
		flags = os.O_RDWR
	}
	if c.file.IsDevice() {
		flags |= unix.O_DIRECT
	}
	direct, err := os.OpenFile(c.path, flags, 0)
	if err != nil {
		return nil, err
	}
	// The path led to this node before the card was locked, too.
	if node, _ := direct.Stat(); !os.SameFile(node, c.node) {
		return nil, errors.Join(ErrRemoved, direct.Close())
	}
	if !c.file.IsDevice() {
		return directFile{c.file, direct}, nil
	}
	// What the host has cached may be of the card before.
	_ = unix.Fadvise(int(direct.Fd()), 0, 0, unix.FADV_DONTNEED)

	page := os.Getpagesize()
	memory := make([]byte, bounceSize+page)
	skip := page - int(uintptr(unsafe.Pointer(&memory[0]))%uintptr(page))
	return &directDevice{direct, int64(c.SectorSize()), memory[skip:][:bounceSize]}, nil
}

func (d *directDevice) mediaState() (mediaState, error) {
	return mediaStateOf(blockdev.Disk{File: d.file, SectorSize: int(d.sector)})
}

// readAhead fills the device's one cache, through which the card's other file reads.
func (d *directDevice) readAhead(off, length int64) { blockdev.ReadAhead(d.file, off, length) }

func (d *directDevice) Close() error { return d.file.Close() }

func (d *directDevice) ReadAt(p []byte, off int64) (int, error) {
	return blockdev.ReadAligned(bounceIO{d}, d.sector, p, off)
}

func (d *directDevice) WriteAt(p []byte, off int64) (int, error) {
	return blockdev.WriteAligned(bounceIO{d}, d.sector, p, off)
}

// bounceIO moves whole sectors through the aligned memory.
type bounceIO struct{ *directDevice }

func (b bounceIO) ReadAt(p []byte, off int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = b.file.ReadAt(b.bounce[:min(len(p)-done, bounceSize)], off+int64(done))
		done += copy(p[done:], b.bounce[:n])
	}
	return done, err
}

func (b bounceIO) WriteAt(p []byte, off int64) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = b.file.WriteAt(b.bounce[:copy(b.bounce, p[done:])], off+int64(done))
		done += n
	}
	return done, err
}
