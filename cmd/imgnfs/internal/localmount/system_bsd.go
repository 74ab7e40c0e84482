//go:build darwin || freebsd

package localmount

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/server"
)

// readTable asks no file system, so a dead one cannot hold it up.
func readTable() (t table, err error) {
	const room = 16 // For mounts that appear between the two calls.
	count, err := unix.Getfsstat(nil, unix.MNT_NOWAIT)
	list := make([]unix.Statfs_t, max(count, 0)+room)
	if err == nil {
		count, err = unix.Getfsstat(list, unix.MNT_NOWAIT)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the table of mounts: %w", err)
	}
	for _, s := range list[:min(count, len(list))] {
		t = append(t, entry{
			folder: unix.ByteSliceToString(s.Mntonname[:]), fsType: unix.ByteSliceToString(s.Fstypename[:]),
			source: unix.ByteSliceToString(s.Mntfromname[:]), device: device(fmt.Sprint(s.Fsid.Val)), owner: int(s.Owner),
		})
	}
	return t, nil
}

func checkNFSClient() error {
	if runtime.GOOS == "freebsd" && os.Geteuid() != 0 {
		return errors.New("on FreeBSD, mounting needs root; run it with sudo")
	}
	return nil
}

func mountNFS(source Source, m nfsMount) (isInUse func() bool, err error) {
	if runtime.GOOS == "freebsd" {
		// mount_nfs finds MOUNT only through port 111. Handles are computed, so a second server can give
		// out the first one, and the portmapper is free again for the next mount.
		config := privateServer(source)
		config.Portmap = true
		listed, err := server.Start(config)
		if err == nil {
			defer shutDown(listed) //nolint:errcheck // It has answered its one call.
			err = listed.PortmapErr()
		}
		if err != nil {
			return nil, fmt.Errorf("mount_nfs needs a portmapper for a moment: %w; stop this host's other NFS server meanwhile", err)
		}
	}
	words := m.command(runtime.GOOS)
	if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s: %w: %s; choose a folder that you own, and that this terminal may use", words[0], err, bytes.TrimSpace(out))
	}
	mounts, _ := readTable()
	own, isKnown := mounts.at(m.folder)
	return func() bool {
		mounts, err := readTable()
		return !isKnown || err != nil || slices.ContainsFunc(mounts, func(e entry) bool { return e.device == own.device })
	}, nil
}

func unmount(e entry) error { return unix.Unmount(e.folder, 0) }

func detach(e entry) error { return unix.Unmount(e.folder, unix.MNT_FORCE) }

func writeBack(entry) { _ = unix.Sync() }

// isDead has only the record to go by, as the table does not tell the server's port.
func isDead(entry) bool { return false }

func holders([]device, string) []string { return nil }

func redirect(from, to int) error { return unix.Dup2(from, to) }
