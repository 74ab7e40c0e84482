package writable

import "github.com/imgnfs/imgnfs/volume"

// casefoldEngine is an [Engine] on which some directories ignore case, though the volume does not.
type casefoldEngine interface {
	SameEntry(dir volume.Ref, a, b string) bool
}

// emptyChecker is an [Engine] that refuses to list some directories, with [volume.ErrAccess].
type emptyChecker interface {
	CheckEmpty(dir volume.Ref) error
}

// changesOnlyCase tells a new spelling of a name from a second link, given that both names lead to one node.
func (e *editor) changesOnlyCase(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) bool {
	if fromName == toName {
		return false
	}
	if engine, ok := e.v.engine.(casefoldEngine); ok {
		return fromDir == toDir && engine.SameEntry(fromDir, fromName, toName)
	}
	return e.v.opened.Features.Has(volume.FoldsCase)
}
