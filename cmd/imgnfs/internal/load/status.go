package load

import (
	"errors"
	"slices"
	"strings"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
)

func hasStatus(err error, among ...nfs.NFSStatus) bool {
	status, ok := errors.AsType[nfsstat.Error](err)
	return ok && slices.Contains(among, nfs.NFSStatus(status))
}

// statusName spells a reply's outcome as the RFCs do.
func statusName(err error) string {
	if err == nil {
		return "OK"
	}
	if status, ok := errors.AsType[nfsstat.Error](err); ok {
		return strings.ToUpper(status.Error())
	}
	return strings.ToUpper(strings.ReplaceAll(err.Error(), " ", "_"))
}

// contradicts reports whether a failure makes a claim about the tree, where a refusal makes none.
func contradicts(err error) bool {
	return isStale(err) || hasStatus(err, nfs.NFSStatusNoEnt, nfs.NFSStatusExist, nfs.NFSStatusNotDir, nfs.NFSStatusIsDir, nfs.NFSStatusNotEmpty)
}

func isStale(err error) bool { return hasStatus(err, nfs.NFSStatusStale, nfs.NFSStatusBadHandle) }

func isFull(err error) bool { return hasStatus(err, nfs.NFSStatusNoSPC, nfs.NFSStatusDQuot) }

// repeatsWith reports whether a failure is what the verb's second execution gives.
func (v verb) repeatsWith(err error) bool {
	switch v {
	case create, mkdir, symlink, link:
		return hasStatus(err, nfs.NFSStatusExist)
	case rename, remove, rmdir:
		return hasStatus(err, nfs.NFSStatusNoEnt)
	}
	return false
}
