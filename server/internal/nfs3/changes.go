package nfs3

import (
	"cmp"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// putUnchanged appends the wcc_data of a node that was left alone.
func (r request) putUnchanged(n adapter.Node) {
	r.Reply.Bool(false)
	r.putPostOpAttr(n)
}

// refuseChange answers the procedures that start with a handle and fail with its wcc_data.
func (r request) refuseChange() {
	node, err := r.Resolve(r.handle())
	r.succeeds(cmp.Or[error](err, volume.ErrReadOnly))
	r.putUnchanged(node)
}

func (r request) refuseRename() {
	r.refuseChange()
	r.putUnchanged(adapter.Node{})
}

func (r request) refuseLink() {
	file, err := r.Resolve(r.handle())
	r.succeedsOn(file, cmp.Or[error](err, volume.ErrReadOnly))
	r.putUnchanged(adapter.Node{})
}
