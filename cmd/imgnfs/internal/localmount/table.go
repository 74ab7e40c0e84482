package localmount

import (
	"runtime"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/fusefs"
)

// entry is a line of the system's mount table.
type entry struct {
	folder, fsType, source string
	device                 device
	// id tells a mount from the bind mounts that were made of it.
	id string
	// owner is the user who mounted it.
	owner int
	// port is the server's, for an NFS mount on a system that tells.
	port uint16
}

// device tells one mounted file system from all others for as long as it is in use.
type device string

func (e entry) isOurs() bool {
	return e.fsType == fusefs.Type || e.fsType == "nfs" && strings.HasPrefix(e.source+"/", loopback+":/"+ExportName+"/")
}

// table lists mounts in the order in which they were made.
type table []entry

// at returns the mount that a folder shows.
func (t table) at(folder string) (entry, bool) {
	for _, e := range slices.Backward(t) {
		if isSamePath(e.folder, folder) {
			return e, true
		}
	}
	return entry{}, false
}

// below returns the mounts inside a folder. Linux's NFS client makes one for each partition that is entered.
func (t table) below(folder string) table {
	return slices.DeleteFunc(slices.Clone(t), func(e entry) bool { return !strings.HasPrefix(e.folder, folder+"/") })
}

func isSamePath(a, b string) bool {
	return a == b || runtime.GOOS == "darwin" && strings.EqualFold(a, b)
}

// partsOf returns one of our mounts as it is now, and its partitions. It is empty once the mount has left
// the table. The folder may have moved, and a bind mount on another is not ours to take away.
func partsOf(own entry) table {
	mounts, _ := readTable()
	at := slices.IndexFunc(mounts, func(e entry) bool { return e.id == own.id && e.device == own.device })
	if at < 0 {
		return nil
	}
	inside := slices.DeleteFunc(mounts.below(mounts[at].folder), func(e entry) bool { return !e.isOurs() || e.port == 0 || e.port != own.port })
	return append(table{mounts[at]}, inside...)
}
