package disk

import "golang.org/x/sys/unix"

// startFlush lets a stream of writes overlap the flush at its end. It promises nothing.
func (f *File) startFlush() {
	if raw, err := f.file.SyscallConn(); err == nil {
		// Without the flags that wait, this leaves any error for fdatasync to report.
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
