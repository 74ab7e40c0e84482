package filewatch

import "golang.org/x/sys/unix"

// Magic numbers that package unix lacks.
const (
	zfsMagic   = 0x2fc12fc1
	ntfs3Magic = 0x7366746e
)

// hasLateTimes holds for all but the file systems that are known to set the times within write(2).
func hasLateTimes(fd uintptr) bool {
	var host unix.Statfs_t
	if unix.Fstatfs(int(fd), &host) != nil {
		return true
	}
	switch uint32(host.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, zfsMagic,
		unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC, ntfs3Magic:
		return false
	}
	return true
}
