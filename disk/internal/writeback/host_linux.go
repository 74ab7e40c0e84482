package writeback

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// WritesReport is true of NFS, where nfs_file_write hands over an earlier lack of room.
func WritesReport(file *os.File) bool {
	var host unix.Statfs_t
	return unix.Fstatfs(int(file.Fd()), &host) == nil && host.Type == unix.NFS_SUPER_MAGIC
}

func isNoSpace(err error) bool {
	return hostfs.IsFull(err) || errors.Is(err, unix.EFBIG)
}

// FlushData leaves out the file's times, which would cost the host's file system a journal commit.
func FlushData(file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	flushErr := error(unix.EINTR)
	err = raw.Control(func(fd uintptr) {
		for errors.Is(flushErr, unix.EINTR) {
			flushErr = unix.Fdatasync(int(fd))
		}
	})
	if err == nil && flushErr != nil {
		return &fs.PathError{Op: "flush", Path: file.Name(), Err: flushErr}
	}
	return err
}

// Start lets a stream of writes overlap the flush at its end. It promises nothing.
func Start(file *os.File) {
	if raw, err := file.SyscallConn(); err == nil {
		// Without the flags that wait, this leaves any error for fdatasync to report.
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}

// DropCached keeps the file's next user from building on pages that never reached the disk.
func DropCached(file *os.File) {
	// Only clean pages are dropped.
	_ = FlushData(file)
	_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}
