package localmount

import (
	"errors"
	"net"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/fusefs"
)

// unmount fails with EBUSY if the mount is in use.
func unmount(e entry) error {
	if e.fsType != fusefs.Type {
		return unix.Unmount(e.folder, unix.UMOUNT_NOFOLLOW)
	}
	err := fusefs.Unmount(e.folder)
	if errors.Is(err, fusefs.ErrBusy) {
		return unix.EBUSY
	}
	return err
}

// detach takes a mount away even if it is in use, and fails the calls that wait for an NFS server.
func detach(e entry) error {
	if e.fsType == fusefs.Type {
		return fusefs.Detach(e.folder)
	}
	// Since Linux 6.5 this also fails all later calls at once, rather than after their timeout.
	for _, part := range partsOf(e) {
		_ = os.WriteFile("/sys/fs/nfs/"+string(part.device)+"/shutdown", []byte("1"), 0)
	}
	return unix.Unmount(e.folder, unix.MNT_DETACH|unix.MNT_FORCE|unix.UMOUNT_NOFOLLOW)
}

// isDead reports whether nothing answers for one of our mounts.
func isDead(e entry) bool {
	if e.fsType == fusefs.Type {
		return errors.Is(unix.Statfs(e.folder, new(unix.Statfs_t)), unix.ENOTCONN)
	}
	conn, err := net.DialTimeout("tcp", net.JoinHostPort(loopback, strconv.Itoa(int(e.port))), dialTimeout)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, unix.ECONNREFUSED)
}

func redirect(from, to int) error { return unix.Dup3(from, to, 0) }
