package localmount

import (
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/fusefs"
)

// writeBack sends the kernel's dirty pages to the front end. A mount that has left the table is reached through
// whatever still holds it. If this user cannot see that, only a flush of every file system on the host reaches it.
func writeBack(own entry) {
	parts := partsOf(own)
	for _, part := range parts {
		syncFileSystem(part.folder)
	}
	if len(parts) == 0 && !syncThroughHolders(liveDevices(own)) {
		unix.Sync()
	}
}

// liveDevices returns the devices of a mount that has left the table, or none if they are not known.
func liveDevices(own entry) []device {
	if own.fsType == fusefs.Type {
		return []device{own.device}
	}
	volumes, _ := os.ReadFile(nfsVolumes)
	return devicesAtPort(string(volumes), own.port)
}

// syncThroughHolders reports whether it has reached all the devices, of which there must be some.
func syncThroughHolders(devices []device) bool {
	if len(devices) == 0 {
		return false
	}
	for path := range pathsInto(devices) {
		if reached, ok := syncIfOn(devices, path); ok {
			if devices = slices.DeleteFunc(slices.Clone(devices), func(d device) bool { return d == reached }); len(devices) == 0 {
				return true
			}
		}
	}
	return false
}

// pathsInto visits the files that processes hold on the devices, and the mounts of those in their namespaces.
func pathsInto(devices []device) iter.Seq[string] {
	return func(yield func(string) bool) {
		processes, _ := filepath.Glob("/proc/[1-9]*")
		for _, process := range processes {
			paths := heldFiles(process, devices)
			for _, e := range mountsOf(process, devices) {
				paths = append(paths, process+"/root"+e.folder)
			}
			for _, path := range paths {
				if !yield(path) {
					return
				}
			}
		}
	}
}

// syncIfOn looks before it opens: the path may lead elsewhere by now, and opening a device or a pipe has effects.
func syncIfOn(devices []device, path string) (device, bool) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", false
	}
	defer func() { _ = unix.Close(fd) }()
	var info unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE, &info) != nil {
		return "", false
	}
	found, kind := deviceOf(info.Dev_major, info.Dev_minor), info.Mode&unix.S_IFMT
	return found, slices.Contains(devices, found) && (kind == unix.S_IFREG || kind == unix.S_IFDIR) &&
		syncFileSystem("/proc/self/fd/"+strconv.Itoa(fd))
}

// syncFileSystem reports whether it could open the path. A failure to write is for the image's close to report.
func syncFileSystem(path string) bool {
	// Not os.Open, whose poller would wait for an answer from this very process.
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	_ = unix.Syncfs(fd)
	_ = unix.Close(fd)
	return true
}
