package adapter

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// No stored name has a NUL in it, so a path that starts with one is an anchor.
const (
	anchorMark = "\x00"
	anchorSelf = anchorMark + "."
	// anchorSize covers a ref and an fsid.
	anchorSize = 12 + 8
)

// anchor makes a path for a node whose real path is unknown. go-nfs wants every handle turned into a
// path, adds a name to reach a child, and drops the last element to reach the parent. So the first
// element holds the ref, and stands for the parent unless the second follows it. It also holds the
// fsid, since listings are kept by path alone.
func anchor(node Node) []string {
	ref := node.Attr.Ref
	raw := binary.BigEndian.AppendUint64(make([]byte, 0, anchorSize), uint64(ref.ID))
	raw = binary.BigEndian.AppendUint32(raw, uint32(ref.Generation))
	raw = binary.BigEndian.AppendUint64(raw, uint64(node.export.fsid))
	return []string{anchorMark + hex.EncodeToString(raw), anchorSelf}
}

// sealName keeps a client's name from being read as a path, by making it one that no directory can hold.
func sealName(elements []string) []string {
	if len(elements) != 3 || elements[1] != anchorSelf {
		return elements
	}
	return []string{elements[0], anchorSelf, strings.ReplaceAll(elements[2], "/", anchorMark)}
}

// findAnchored resolves an anchor with at most one name after it. Like NFS, it follows no links.
func (f *Filesystem) findAnchored(path string) (Node, error) {
	first, rest, _ := strings.Cut(path, "/")
	raw, err := hex.DecodeString(strings.TrimPrefix(first, anchorMark))
	if err != nil || len(raw) != anchorSize {
		return Node{}, volume.ErrNotExist
	}
	node, err := f.export.node(volume.Ref{
		ID:         volume.NodeID(binary.BigEndian.Uint64(raw)),
		Generation: volume.Generation(binary.BigEndian.Uint32(raw[8:])),
	})
	switch name, isChild := strings.CutPrefix(rest, anchorSelf+"/"); {
	case err != nil || rest == anchorSelf:
		return node, err
	case isChild:
		return node.Lookup(&f.caller, name)
	case rest == "":
		return node.Lookup(&f.caller, "..")
	}
	return Node{}, volume.ErrNotExist
}
