package nfs3

import (
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
)

// postOpSize is a post_op_attr with its attributes.
const postOpSize = 4 + 84

// request reads and writes the types of section 2.6.
type request struct{ *nfsproc.Request }

func (r request) handle() []byte { return r.Args.Opaque(nfs.FHSize) }

// succeeds appends the status.
func (r request) succeeds(err error) bool { return r.Reports(nfsstat.ForV3(err)) }

// succeedsOn appends the status and the attributes that most results start with either way.
func (r request) succeedsOn(n adapter.Node, err error) bool {
	ok := r.succeeds(err)
	r.putPostOpAttr(n)
	return ok
}

func (r request) putHandle(n adapter.Node) {
	handle := n.Handle()
	r.Reply.Opaque(handle[:])
}

func (r request) putPostOpHandle(n adapter.Node) {
	r.Reply.Bool(n.Export() != nil)
	if n.Export() != nil {
		r.putHandle(n)
	}
}

func (r request) putAttr(n adapter.Node) {
	a := &n.Attr
	r.Reply.Uint32(uint32(nfsproc.FileTypes[a.Type]), uint32(a.Mode), a.Links, uint32(a.UID), uint32(a.GID))
	r.Reply.Uint64(uint64(a.Size), uint64(a.Used))
	r.Reply.Uint32(a.Device.Major, a.Device.Minor)
	r.Reply.Uint64(uint64(n.Export().FSID()), uint64(a.FileID))
	r.putTime(a.Accessed)
	r.putTime(a.Modified)
	r.putTime(a.Changed)
}

func (r request) putPostOpAttr(n adapter.Node) {
	r.Reply.Bool(n.Export() != nil)
	if n.Export() != nil {
		r.putAttr(n)
	}
}

func (r request) putTime(t time.Time) {
	wire := nfsproc.Time(t)
	r.Reply.Uint32(wire.Seconds, wire.Nseconds)
}
