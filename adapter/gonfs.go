package adapter

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"io/fs"
	"math"
	"net"
	"sync"

	"github.com/go-git/go-billy/v5"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/volume"
)

// Handler serves the exports through go-nfs, with the same handles as package server gives. go-nfs
// passes no credentials on, so every client is the given caller, and nothing checks who connects.
func (e *Exports) Handler(caller Caller) nfs.Handler {
	return &handler{exports: e, caller: caller}
}

// keptListings is how many directories can be listed at once without reading each again per reply.
const keptListings = 16

type handler struct {
	exports *Exports
	caller  Caller
	// views holds one *Filesystem for each *Export, since go-nfs renames only within one value.
	views sync.Map

	mu       sync.Mutex // guards all below
	listings [keptListings]listing
	oldest   int
}

type listing struct {
	path     string
	verifier uint64
	contents []fs.FileInfo
}

var _ nfs.CachingHandler = (*handler)(nil)

func (h *handler) view(x *Export, top volume.Ref) *Filesystem {
	return &Filesystem{export: x, top: top, caller: h.caller, takesHandlePaths: true}
}

func (h *handler) Mount(_ context.Context, _ net.Conn, request nfs.MountRequest) (nfs.MountStatus, billy.Filesystem, []nfs.AuthFlavor) {
	dir, err := h.exports.MountForClient(&h.caller, string(request.Dirpath))
	if err != nil {
		return nfsstat.ForMount(err), nil, nil
	}
	tree := h.view(dir.export, dir.Attr.Ref)
	tree.numbering = dir.numbering
	return nfs.MountStatusOk, tree, []nfs.AuthFlavor{nfs.AuthFlavorUnix, nfs.AuthFlavorNull}
}

func (h *handler) Change(tree billy.Filesystem) billy.Change {
	if change, ok := tree.(billy.Change); ok && billy.CapabilityCheck(tree, billy.WriteCapability) {
		return change
	}
	return nil
}

func (h *handler) FSStat(_ context.Context, tree billy.Filesystem, stat *nfs.FSStat) error {
	f, ok := tree.(*Filesystem)
	if !ok {
		return volume.ErrInvalid
	}
	usage, err := f.home().Usage()
	*stat = nfs.FSStat{
		TotalSize: uint64(usage.TotalBytes), FreeSize: uint64(usage.FreeBytes), AvailableSize: uint64(usage.AvailableBytes),
		TotalFiles: usage.TotalNodes, FreeFiles: usage.FreeNodes, AvailableFiles: usage.FreeNodes,
	}
	return err
}

// ToHandle is also called for a refused mount and for names that do not exist.
func (h *handler) ToHandle(tree billy.Filesystem, path []string) []byte {
	f, ok := tree.(*Filesystem)
	if !ok {
		return nil
	}
	node, err := f.find(f.Join(path...), keepLast)
	if err != nil {
		return nil
	}
	handle := node.Handle()
	return handle[:]
}

func (h *handler) FromHandle(handle []byte) (billy.Filesystem, []string, error) {
	node, err := h.exports.Resolve(handle)
	if err != nil {
		return nil, nil, err
	}
	view, ok := h.views.Load(node.export)
	if !ok {
		for x := range h.views.Range {
			if x.(*Export).faults.retired.Load() {
				h.views.Delete(x)
			}
		}
		view, _ = h.views.LoadOrStore(node.export, h.view(node.export, node.export.volume.Root()))
	}
	return view.(*Filesystem), handlePath(node), nil
}

// InvalidateHandle has nothing to forget.
func (h *handler) InvalidateHandle(billy.Filesystem, []byte) error { return nil }

func (h *handler) HandleLimit() int { return math.MaxInt32 }

func (h *handler) VerifierFor(path string, contents []fs.FileInfo) uint64 {
	digest := sha256.New()
	for _, info := range contents {
		digest.Write(append([]byte(info.Name()), 0))
	}
	kept := listing{path, binary.BigEndian.Uint64(digest.Sum(nil)), contents}

	h.mu.Lock()
	defer h.mu.Unlock()
	if earlier := h.findListing(path, kept.verifier); earlier != nil {
		*earlier = kept
	} else {
		h.listings[h.oldest], h.oldest = kept, (h.oldest+1)%keptListings
	}
	return kept.verifier
}

func (h *handler) DataForVerifier(path string, verifier uint64) []fs.FileInfo {
	h.mu.Lock()
	defer h.mu.Unlock()
	if kept := h.findListing(path, verifier); kept != nil {
		return kept.contents
	}
	return nil
}

func (h *handler) findListing(path string, verifier uint64) *listing {
	for i := range h.listings {
		if kept := &h.listings[i]; kept.verifier == verifier && kept.path == path {
			return kept
		}
	}
	return nil
}

// wireInfo makes up for how go-nfs encodes attributes.
type wireInfo struct{ FileInfo }

// Mode also has setuid, setgid and sticky in their Unix places: go-nfs sends the bits as they are.
func (i wireInfo) Mode() fs.FileMode { return i.FileInfo.Mode() | fs.FileMode(i.node.Attr.Mode) }

// Sys keeps the file ids of two partitions apart under any numbering: go-nfs gives every node the same fsid.
func (i wireInfo) Sys() any {
	details := i.details()
	if x := i.node.export; x != nil && x.parent != nil && !i.node.numbering.acrossImage {
		details.Fileid |= uint64(x.fsid) << 48
	}
	return details
}
