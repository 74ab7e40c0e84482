package localmount

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

var (
	errNFSNeedsRoot = errors.New("on Linux, --via nfs needs root (in a container, CAP_SYS_ADMIN); run it with sudo, or use --via fuse")
	errNoNFSClient  = errors.New("this kernel has no NFS client; load it with 'modprobe nfsv3', or use --via fuse")
)

func checkNFSClient() error {
	if os.Geteuid() != 0 {
		return errNFSNeedsRoot
	}
	// This loads the module if there is one. Any other failure is left for mount(2) to tell.
	fd, err := unix.Fsopen("nfs", unix.FSOPEN_CLOEXEC)
	if errors.Is(err, unix.ENODEV) {
		return errNoNFSClient
	}
	if err == nil {
		_ = unix.Close(fd)
	}
	return nil
}

func mountNFS(_ Source, m nfsMount) (isInUse func() bool, err error) {
	flags := uintptr(unix.MS_NOSUID | unix.MS_NODEV)
	if !m.writable {
		flags |= unix.MS_RDONLY
	}
	switch err := unix.Mount(m.source(), m.folder, "nfs", flags, m.linuxOptions()); {
	case errors.Is(err, unix.ENODEV), errors.Is(err, unix.EPROTONOSUPPORT):
		return nil, errNoNFSClient
	case errors.Is(err, unix.EPERM):
		return nil, errNFSNeedsRoot
	case err != nil:
		return nil, fmt.Errorf("mounting on %s: %w; dmesg may say why, or use --via fuse", m.folder, err)
	}
	return func() bool {
		if volumes, err := os.ReadFile(nfsVolumes); err == nil {
			return len(devicesAtPort(string(volumes), m.port)) > 0
		}
		mounts, err := readTable()
		return err != nil || slices.ContainsFunc(mounts, func(e entry) bool { return e.isOurs() && e.port == m.port })
	}, nil
}

// nfsVolumes, unlike the mount table, also lists what was lazily unmounted, or is in another namespace.
const nfsVolumes = "/proc/net/nfsfs/volumes"

// devicesAtPort reads lines of the NFS version, the server's address and port in hexadecimal, the device, and more.
func devicesAtPort(volumes string, port uint16) (devices []device) {
	want := []string{"v3", "7f000001", strconv.FormatUint(uint64(port), 16)}
	for line := range strings.Lines(volumes) {
		if columns := strings.Fields(line); len(columns) > len(want) && slices.Equal(columns[:len(want)], want) {
			devices = append(devices, device(columns[len(want)]))
		}
	}
	return devices
}
