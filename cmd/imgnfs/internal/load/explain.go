package load

import (
	"errors"
	"fmt"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// remedies say what to do about the statuses of one step.
type remedies map[nfs.NFSStatus]string

const (
	admitRemedy = "check that the export admits this host"
	pathRemedy  = "give a folder that the server exports, which 'showmount -e' lists"
	writeRemedy = "give a folder that this user may write, or another user with --uid and --gid; a server may treat root as nobody (root_squash)"
	spaceRemedy = "free some space, or lower --clients, --depth or --size"
	portRemedy  = "a server may also insist on a source port below 1024: run as root with at most 350 clients, or export with 'insecure'"
)

var (
	mountRemedies = remedies{
		nfs.NFSStatusNoEnt: pathRemedy, nfs.NFSStatusNotDir: pathRemedy,
		nfs.NFSStatusAccess: "check the path, and that the export admits this host", nfs.NFSStatusPerm: admitRemedy,
	}
	folderRemedies = remedies{
		nfs.NFSStatusROFS:   "export it for writing (imgnfs serve --rw), and name a partition rather than the folder of them",
		nfs.NFSStatusAccess: writeRemedy, nfs.NFSStatusPerm: writeRemedy,
		nfs.NFSStatusNoSPC: spaceRemedy, nfs.NFSStatusDQuot: spaceRemedy,
	}
)

// explain words a failure to start or to go on, with its remedy.
func (r *run) explain(step string, err error, known remedies) error {
	remedy := "check that the server is running and takes " + string(r.config.Transport) + " on that port"
	status, hasOne := errors.AsType[nfsstat.Error](err)
	_, denied := errors.AsType[rpc.AuthError](err)
	_, tooLarge := errors.AsType[sizeError](err)
	switch {
	case hasOne && known[nfs.NFSStatus(status)] != "":
		remedy = known[nfs.NFSStatus(status)]
	case hasOne:
		remedy = "see the server's log"
	case denied:
		remedy = admitRemedy + " with AUTH_UNIX (sec=sys)"
	case tooLarge:
		remedy = "lower --size"
	// NFS-Ganesha keeps MOUNT version 1 for all but MNT.
	case errors.Is(err, rpc.ErrProgramMismatch), errors.Is(err, rpc.ErrProcedureUnavailable):
		remedy = fmt.Sprintf("the server lacks NFS version %d, so try the other --vers", r.config.Version)
	case errors.Is(err, rpc.ErrProgramUnavailable):
		remedy = "give MOUNT's port with --mount-port and NFS's in the URL, or neither to ask the portmapper"
	}
	if r.network.Unprivileged() && (denied || hasStatus(err, nfs.NFSStatusAccess, nfs.NFSStatusPerm)) {
		remedy += "; " + portRemedy
	}
	if refused, ok := errors.AsType[*refusal](err); ok {
		step, err = step+": "+refused.call.Label, refused.err
	}
	if hasOne {
		return fmt.Errorf("%s: the server answered %s; %s", step, statusName(err), remedy)
	}
	return fmt.Errorf("%s: %w; %s", step, rootCause(err), remedy)
}
