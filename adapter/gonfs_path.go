package adapter

import (
	"encoding/hex"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// No stored name has a NUL in it, so a path that starts with one holds a handle.
const (
	handlePathMark = "\x00"
	handlePathSelf = handlePathMark + "."
)

// handlePath makes a path for a node whose real path is unknown. go-nfs wants every handle turned into a
// path, adds a name to reach a child, and drops the last element to reach the parent. So the first
// element holds the handle, and stands for the parent unless the second follows it.
func handlePath(node Node) []string {
	handle := node.Handle()
	return []string{handlePathMark + hex.EncodeToString(handle[:]), handlePathSelf}
}

// escapeName keeps a client's name from being read as a path, by making it one that no directory can hold.
func escapeName(elements []string) []string {
	if len(elements) != 3 || elements[1] != handlePathSelf {
		return elements
	}
	return []string{elements[0], handlePathSelf, strings.ReplaceAll(elements[2], "/", handlePathMark)}
}

// findByHandlePath resolves a handle path with at most one name after it. Like NFS, it follows no links.
func (f *Filesystem) findByHandlePath(path string) (Node, error) {
	first, rest, _ := strings.Cut(path, "/")
	raw, err := hex.DecodeString(strings.TrimPrefix(first, handlePathMark))
	fields, malformed := decodeHandle(raw)
	if err != nil || malformed != nil {
		return Node{}, volume.ErrNotExist
	}
	if ref, known := f.export.build.translate(fields.identity, fields.ref); known {
		fields.ref = ref
	}
	node, err := f.export.nodeFor(fields)
	switch name, isChild := strings.CutPrefix(rest, handlePathSelf+"/"); {
	case err != nil || rest == handlePathSelf:
		return node, err
	case isChild:
		return node.Lookup(&f.caller, name)
	case rest == "":
		return node.Lookup(&f.caller, "..")
	}
	return Node{}, volume.ErrNotExist
}
