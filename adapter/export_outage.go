package adapter

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
)

// putOffError is an error with disk.ErrUnavailable, which tells an NFS client to ask again.
type putOffError struct{ error }

func (e putOffError) Unwrap() []error { return []error{e.error, nfsstat.Error(nfs.NFSStatusJukebox)} }

// UnavailableReads counts the reads of a remote volume that an outage has failed. If it grows during a call, a
// refusal may be mistaken, such as one for want of an ACL that could not be read, and the call should be made again.
func (x *Export) UnavailableReads() uint64 {
	if x.region == nil {
		return 0
	}
	return x.region.UnavailableReads()
}
