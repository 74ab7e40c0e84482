package adapter

import (
	"encoding/hex"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// No stored name has a NUL in it, so a path that starts with one is an anchor.
const (
	anchorMark = "\x00"
	anchorSelf = anchorMark + "."
)

// anchor makes a path for a node whose real path is unknown. go-nfs wants every handle turned into a
// path, adds a name to reach a child, and drops the last element to reach the parent. So the first
// element holds the handle, and stands for the parent unless the second follows it.
func anchor(node Node) []string {
	handle := node.Handle()
	return []string{anchorMark + hex.EncodeToString(handle[:]), anchorSelf}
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
	fields, malformed := decodeHandle(raw)
	if err != nil || malformed != nil {
		return Node{}, volume.ErrNotExist
	}
	if ref, known := f.export.build.translate(fields.identity, fields.ref); known {
		fields.ref = ref
	}
	node, err := f.export.nodeFor(fields)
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
