package loadtest

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

const handleSize = 32

// request is a call whose first handle has been read, and its first name if it has one.
type request struct {
	*Server
	*rpc.Call
	v3    bool
	node  *node
	child string
}

func (r *request) name() { r.child = r.Args.String(rpc.MaxPayload) }

func (r *request) path() string {
	switch {
	case r.node == nil:
		return ""
	case r.child == "":
		return r.node.path
	}
	return r.node.path + "/" + r.child
}

// handle is nil for one that is stale.
func (r *request) handle() *node {
	if r.v3 {
		r.Args.Uint32()
	}
	id := nodeID(r.Args.Uint32())
	r.Args.Fixed(handleSize - 4)
	return r.nodes[id]
}

func (r *request) putHandle(n *node) {
	if r.v3 {
		r.Reply.Uint32(handleSize)
	}
	var handle [handleSize]byte
	binary.BigEndian.PutUint32(handle[:], uint32(n.id))
	r.Reply.Fixed(handle[:])
}

// wide reads a field that version 3 widened to 64 bits.
func (r *request) wide() int {
	if r.v3 {
		return int(r.Args.Uint64())
	}
	return int(r.Args.Uint32())
}

func (r *request) putWide(value int) {
	r.absent(1)
	r.Reply.Uint32(uint32(value))
}

// absent appends words of zero in version 3, where each leaves an optional field out.
func (r *request) absent(words int) {
	if r.v3 {
		r.Reply.Fixed(make([]byte, 4*words))
	}
}

// putAttr gives the type and the size. All else is zero, times included.
func (r *request) putAttr(n *node) {
	const wordsAfterSizeV2, moreWordsV3 = 11, 3
	r.Reply.Uint32(uint32(n.kind), 0, 0, 0, 0)
	r.putWide(len(n.data))
	r.Reply.Fixed(make([]byte, 4*wordsAfterSizeV2))
	r.absent(moreWordsV3)
}

// putResultAttr is for attributes that version 3 may leave out.
func (r *request) putResultAttr(n *node) {
	if r.v3 {
		r.Reply.Bool(!r.Frugal)
	}
	if !r.v3 || !r.Frugal {
		r.putAttr(n)
	}
}

// settings reads the two kinds of sattr that the load tester sends, and returns the size if there is one.
func (r *request) settings() (size int) {
	if !r.v3 {
		_, size, _ = r.Args.Fixed(3*4), r.wide(), r.Args.Fixed(4*4)
		return size
	}
	if r.Args.Bool() {
		r.Args.Uint32() // mode
	}
	if r.Args.Fixed(2 * 4); r.Args.Bool() {
		size = r.wide()
	}
	r.Args.Fixed(2 * 4)
	return size
}
