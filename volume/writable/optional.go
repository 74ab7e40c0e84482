package writable

import "github.com/imgnfs/imgnfs/volume"

// FoldingDirectories is an [Engine] on which some directories ignore case, though the volume does not.
type FoldingDirectories interface {
	// SameEntry reports whether two names that exist in a directory are spellings of one entry.
	SameEntry(dir volume.Ref, a, b string) bool
}

// ClosedDirectories is an [Engine] that refuses to list some directories, with [volume.ErrAccess].
type ClosedDirectories interface {
	// CheckEmpty fails with [volume.ErrNotEmpty] if such a directory has any names.
	CheckEmpty(dir volume.Ref) error
}

// respells tells a new spelling of a name from a second link, given that both names lead to one node.
func (e *editor) respells(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) bool {
	if fromName == toName {
		return false
	}
	if engine, ok := e.v.engine.(FoldingDirectories); ok {
		return fromDir == toDir && engine.SameEntry(fromDir, fromName, toName)
	}
	return e.v.opened.Features.Has(volume.FoldsCase)
}
