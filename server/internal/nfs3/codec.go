package nfs3

import (
	"errors"
	"math"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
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

// forContents words an error of READ, WRITE or SETATTR, which have no ISDIR (sections 3.3.6 and 3.3.7).
func forContents(err error) error {
	if errors.Is(err, volume.ErrIsDir) {
		return volume.ErrInvalid
	}
	return err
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
	accessed, modified, changed := nfsproc.Time(a.Accessed), nfsproc.Time(a.Modified), nfsproc.Time(a.Changed)
	r.Reply.Uint32(uint32(nfsproc.FileTypes[a.Type]), uint32(a.Mode), a.Links, uint32(a.UID), uint32(a.GID))
	r.Reply.Uint64(uint64(a.Size), uint64(a.Used))
	r.Reply.Uint32(a.Device.Major, a.Device.Minor)
	r.Reply.Uint64(uint64(n.Export().FSID()), uint64(a.FileID))
	r.Reply.Uint32(accessed.Seconds, accessed.Nseconds, modified.Seconds, modified.Nseconds, changed.Seconds, changed.Nseconds)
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

// putChange appends a wcc_data.
func (r request) putChange(c adapter.Change) {
	r.Reply.Bool(c.Before.Export() != nil)
	if c.Before.Export() != nil {
		r.Reply.Uint64(uint64(c.Before.Attr.Size))
		r.putTime(c.Before.Attr.Modified)
		r.putTime(c.Before.Attr.Changed)
	}
	r.putPostOpAttr(c.After)
}

func (r request) time() *time.Time {
	return new(time.Unix(int64(r.Args.Uint32()), int64(r.Args.AtMost(uint32(time.Second-1)))))
}

// settings reads a sattr3.
func (r request) settings() (s volume.Settings) {
	if r.Args.Bool() {
		s.Mode = new(volume.Mode(r.Args.Uint32()) & volume.ModeMask)
	}
	if r.Args.Bool() {
		s.UID = nfsproc.Unless[volume.UID](math.MaxUint32, r.Args.Uint32())
	}
	if r.Args.Bool() {
		s.GID = nfsproc.Unless[volume.GID](math.MaxUint32, r.Args.Uint32())
	}
	if r.Args.Bool() {
		s.Size = new(int64(min(r.Args.Uint64(), math.MaxInt64)))
	}
	s.Accessed, s.Modified = r.timeSetting(), r.timeSetting()
	return s
}

func (r request) timeSetting() *time.Time {
	const serverTime, clientTime = 1, 2
	switch r.Args.AtMost(clientTime) {
	case serverTime:
		return new(time.Time)
	case clientTime:
		return r.time()
	}
	return nil
}
