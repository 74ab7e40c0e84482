package gate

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
func (g *Gate) ExportOf(handle []byte) string {
	if x := g.exports.Holder(handle); x != nil {
		return NameIn(x.Path())
	}
	return AnyExport
}

// Canonical is [adapter.Exports.Canonical].
func (g *Gate) Canonical(handle []byte) adapter.Handle { return g.exports.Canonical(handle) }

// Resolve finds a handle's node, but only in the export that the caller was admitted to: another may
// have appeared since.
func (g *Gate) Resolve(handle []byte, export string) (adapter.Node, error) {
	node, err := g.exports.Resolve(handle)
	if err == nil && NameIn(node.Export().Path()) != export {
		return adapter.Node{}, volume.ErrStale
	}
	return node, err
}
