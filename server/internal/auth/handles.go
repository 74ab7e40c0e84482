package auth

import (
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// NameIn returns the name of the export that a path starts in.
func NameIn(path string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return name
}

// ExportOf names the export that a handle is of, or returns [AnyExport].
func (a *Authorizer) ExportOf(handle []byte) string {
	if x := a.exports.Holder(handle); x != nil {
		return NameIn(x.Path())
	}
	return AnyExport
}

// Holder is [adapter.Exports.Holder], within the export that the caller was admitted to.
func (a *Authorizer) Holder(handle []byte, export string) *adapter.Export {
	if x := a.exports.Holder(handle); x != nil && NameIn(x.Path()) == export {
		return x
	}
	return nil
}

// CanonicalHandle is [adapter.Exports.CanonicalHandle].
func (a *Authorizer) CanonicalHandle(handle []byte) adapter.Handle {
	return a.exports.CanonicalHandle(handle)
}

// Resolve finds a handle's node, but only in the export that the caller was admitted to: another may
// have appeared since.
func (a *Authorizer) Resolve(handle []byte, export string) (adapter.Node, error) {
	node, err := a.exports.Resolve(handle)
	if err == nil && NameIn(node.Export().Path()) != export {
		return adapter.Node{}, volume.ErrStale
	}
	return node, err
}
