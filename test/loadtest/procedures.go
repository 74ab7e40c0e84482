package loadtest

import (
	"cmp"
	"slices"
	"strings"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

const ok = nfs.NFSStatusOk

func (r *request) getAttr() nfs.NFSStatus {
	r.putAttr(r.node)
	return ok
}

func (r *request) setAttr() nfs.NFSStatus {
	size := r.settings()
	r.node.data, r.node.stable = resized(r.node.data, size), resized(r.node.stable, size)
	r.absent(1)
	r.putResultAttr(r.node)
	return ok
}

func (r *request) lookup() nfs.NFSStatus {
	n := r.node.children[r.child]
	if n == nil {
		return nfs.NFSStatusNoEnt
	}
	r.putHandle(n)
	r.putResultAttr(n)
	r.absent(1)
	return ok
}

func (r *request) readLink() nfs.NFSStatus {
	r.absent(1)
	r.Reply.Opaque(r.node.data)
	return ok
}

// portion is what the server moves of a transfer.
func (r *request) portion(size int) int {
	if r.Frugal && r.v3 && size > 1000 {
		return size/2 + 1
	}
	return size
}

func (r *request) read() nfs.NFSStatus {
	data := r.node.data[min(r.wide(), len(r.node.data)):]
	count := min(r.portion(int(r.Args.Uint32())), len(data))
	if r.putResultAttr(r.node); r.v3 {
		r.Reply.Uint32(uint32(count))
		r.Reply.Bool(count == len(data) || r.EarlyEOF)
	}
	r.Reply.Opaque(data[:count])
	return ok
}

func (r *request) write() nfs.NFSStatus {
	if !r.v3 {
		r.Args.Uint32() // beginoffset
	}
	offset, _, stability := r.wide(), r.Args.Uint32(), nfsclient.FileSync
	if r.v3 {
		stability = nfsclient.Stability(r.Args.Uint32())
	}
	if r.NeverStable {
		stability = nfsclient.Unstable
	}
	data := r.Args.Opaque(rpc.MaxPayload)
	data = data[:r.portion(len(data))]
	if r.node.data = overwritten(r.node.data, offset, data); stability != nfsclient.Unstable && !r.LoseStable {
		r.node.stable = overwritten(r.node.stable, offset, data)
	}
	r.absent(1)
	if r.putResultAttr(r.node); r.v3 {
		r.Reply.Uint32(uint32(len(data)), uint32(stability))
		r.Reply.Uint64(r.verifier)
	}
	return ok
}

func (r *request) commit() nfs.NFSStatus {
	r.node.stable = slices.Clone(r.node.data)
	r.absent(2)
	r.Reply.Uint64(r.verifier)
	return ok
}

func (r *request) make(kind nfs.FileType, data []byte) nfs.NFSStatus {
	if r.node.children[r.child] != nil {
		return nfs.NFSStatusExist
	}
	n := r.add(r.node, r.child, kind)
	n.data, n.stable = slices.Clone(data), slices.Clone(data)
	switch {
	case r.v3 && r.Frugal:
		r.absent(4)
	case r.v3 || kind != nfs.FileTypeLink:
		if r.v3 {
			r.Reply.Bool(true)
		}
		r.putHandle(n)
		r.putResultAttr(n)
		r.absent(2)
	}
	return ok
}

func (r *request) create() nfs.NFSStatus {
	r.unmake = func() { r.unlink(r.node, r.child) }
	return r.make(nfs.FileTypeRegular, nil)
}

func (r *request) mkdir() nfs.NFSStatus { return r.make(nfs.FileTypeDirectory, nil) }

func (r *request) symlink() nfs.NFSStatus {
	if r.v3 {
		r.settings()
	}
	return r.make(nfs.FileTypeLink, r.Args.Opaque(rpc.MaxPayload))
}

func (r *request) remove() nfs.NFSStatus {
	switch n := r.node.children[r.child]; {
	case n == nil:
		return nfs.NFSStatusNoEnt
	case len(n.children) > 0:
		return nfs.NFSStatusNotEmpty
	}
	r.unlink(r.node, r.child)
	r.absent(2)
	return ok
}

func (r *request) rename() nfs.NFSStatus {
	n, dir, name := r.node.children[r.child], r.handle(), r.Args.String(rpc.MaxPayload)
	switch {
	case dir == nil:
		return nfs.NFSStatusStale
	case n == nil:
		return nfs.NFSStatusNoEnt
	}
	r.unlink(dir, name)
	delete(r.node.children, r.child)
	if dir.children[name] = n; r.Frugal && n.links == 1 {
		r.register(n)
	}
	r.absent(4)
	return ok
}

func (r *request) link() nfs.NFSStatus {
	dir, name := r.handle(), r.Args.String(rpc.MaxPayload)
	switch {
	case dir == nil:
		return nfs.NFSStatusStale
	case dir.children[name] != nil:
		return nfs.NFSStatusExist
	}
	dir.children[name] = r.node
	r.node.links++
	r.absent(3)
	return ok
}

func (r *request) readDir() nfs.NFSStatus {
	const verifier = 0x5EED
	names := append([]string{".", ".."}, r.node.names()...)
	start, end := r.wide(), len(names)
	if r.v3 && r.Args.Uint64() != verifier && start > 0 {
		return nfs.NFSStatusBadCookie
	}
	if r.absent(1); r.v3 {
		r.Reply.Uint64(verifier)
	}
	if r.Frugal {
		end = min(end, start+2)
	}
	for i := start; i < end; i++ {
		if r.Frugal {
			names[i] = strings.ToUpper(names[i])
		}
		if names[i] != r.HideName {
			r.Reply.Bool(true)
			r.putWide(i + 1)
			r.Reply.String(names[i])
			r.putWide(i + 1)
		}
	}
	r.Reply.Bool(false)
	r.Reply.Bool(end == len(names))
	return ok
}

func (r *request) fsInfo() nfs.NFSStatus {
	most := cmp.Or(r.MaxTransfer, rpc.MaxPayload)
	r.absent(1)
	r.Reply.Uint32(most, most, 1, most, most, 1, most)
	r.absent(5) // the largest file, the clock's tick and the properties
	return ok
}
