package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// writesReportWriteBack is true of NFS, where nfs_file_write hands over an earlier lack of room.
func writesReportWriteBack(file *os.File) bool {
	var host unix.Statfs_t
	return unix.Fstatfs(int(file.Fd()), &host) == nil && host.Type == unix.NFS_SUPER_MAGIC
}

func isLackOfRoom(err error) bool {
	return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG)
}

// dropCached keeps the file's next user from building on pages that never reached the disk.
func dropCached(file *os.File) {
	// Only clean pages are dropped.
	_ = flushData(file)
	_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}
