package adapter

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/volume"
)

// HandleSize is the length of a file handle in both NFS versions.
const HandleSize = 32

// Handle names a node to clients. Its layout is in docs/internals/handles.md.
type Handle [HandleSize]byte

// ErrBadHandle means that the bytes were never a handle of this server's.
var ErrBadHandle error = nfsstat.Error(nfs.NFSStatusBadHandle)

// The formats. The first two differ in the file ids that go with them: see [numbering].
const (
	versionOwnIDs      = 1
	versionAcrossImage = 2
	// versionTagged is versionAcrossImage with a [volume.Tag] in the place of a generation of zero.
	versionTagged = 3
)

// Where each field starts. Those before baseAt name the node.
const (
	exportAt     = 1
	identityAt   = 8
	nodeAt       = 16
	generationAt = 24
	baseAt       = 28
)

// exportID is a digest of an export's path.
type exportID [identityAt - exportAt]byte

func exportIDOf(path string) exportID {
	digest := sha256.Sum256([]byte(path))
	return exportID(digest[:])
}

type handleFields struct {
	export    exportID
	identity  volume.Identity
	ref       volume.Ref
	tag       volume.Tag
	numbering numbering
	// isCutShort is set if the numbering's base was lost on the way.
	isCutShort bool
}

func (f handleFields) encode() Handle {
	h := Handle{versionOwnIDs}
	if f.numbering.acrossImage {
		h[0] = versionAcrossImage
		binary.BigEndian.PutUint32(h[baseAt:], f.numbering.base)
	}
	copy(h[exportAt:], f.export[:])
	copy(h[identityAt:], f.identity[:])
	binary.BigEndian.PutUint64(h[nodeAt:], uint64(f.ref.ID))
	binary.BigEndian.PutUint32(h[generationAt:], uint32(f.ref.Generation))
	if f.tag != 0 {
		h[0] = versionTagged
		binary.BigEndian.PutUint32(h[generationAt:], uint32(f.tag))
	}
	return h
}

// handleTag is zero for a node that was reached from a handle of version 1. Its client may hold such a handle
// of this node too, and Linux drops a name whose handle changes, along with what is mounted on it.
func (n Node) handleTag() volume.Tag {
	if !n.numbering.acrossImage {
		return 0
	}
	return n.Attr.Tag
}

// lengthWord is what older U-Boot builds put before the first 28 bytes of a version 3 handle.
var lengthWord = []byte{0, 0, 0, HandleSize}

func decodeHandle(raw []byte) (handleFields, error) {
	if len(raw) != HandleSize {
		return handleFields{}, ErrBadHandle
	}
	raw = bytes.TrimPrefix(raw, lengthWord)
	if raw[0] < versionOwnIDs || raw[0] > versionTagged {
		return handleFields{}, ErrBadHandle
	}
	fields := handleFields{
		export:   exportID(raw[exportAt:]),
		identity: volume.Identity(raw[identityAt:]),
		ref: volume.Ref{
			ID:         volume.NodeID(binary.BigEndian.Uint64(raw[nodeAt:])),
			Generation: volume.Generation(binary.BigEndian.Uint32(raw[generationAt:baseAt])),
		},
		numbering:  numbering{acrossImage: raw[0] != versionOwnIDs},
		isCutShort: len(raw) < HandleSize,
	}
	if raw[0] == versionTagged {
		if fields.tag, fields.ref.Generation = volume.Tag(fields.ref.Generation), 0; fields.tag == 0 {
			return handleFields{}, ErrBadHandle
		}
	}
	if fields.numbering.acrossImage && !fields.isCutShort {
		fields.numbering.base = binary.BigEndian.Uint32(raw[baseAt:])
	}
	return fields, nil
}

// CanonicalHandle returns the one handle that stands for all of a node's. Compare these to tell whether two
// handles name the same node. It is zero for what is no handle, and never waits for the disk.
func (e *Exports) CanonicalHandle(handle []byte) (h Handle) {
	fields, err := decodeHandle(handle)
	if err != nil {
		return h
	}
	if x := e.find(fields.export); x != nil {
		if ref, known := x.build.translate(fields.identity, fields.ref); known {
			fields.identity, fields.ref = x.build.identityOf(ref), ref
		}
	}
	return handleFields{export: fields.export, identity: fields.identity, ref: fields.ref}.encode()
}
