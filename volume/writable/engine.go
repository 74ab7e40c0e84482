// Package writable turns an engine and a journal into a [volume.Writable].
//
// It holds what is the same for every format: locking, the checks that POSIX asks of each change,
// the dirty flag's timing, flushing in the background, times finer than the disk's, and turning
// read-only. An engine is left with its own structures, and sees one writer at a time with no readers.
//
// To make a format writable, implement [Engine] and [Editor] over a [disk.Journal]'s region, and pass
// both the engine and the journal to [Open]. The packages fat and ext2 do so.
package writable

import (
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Engine is a volume that reads a journal's region. During a transaction its reading methods are
// called by the writer, and must see the changes so far.
//
// A condition in its Info forbids writing. Force overrides Dirty and Damaged, if they were there
// from the start.
//
// An engine on which some directories ignore case, though the volume does not, also has a method that
// reports whether two names that exist in a directory are spellings of one entry:
//
//	SameEntry(dir volume.Ref, a, b string) bool
//
// One that refuses to list some directories, with [volume.ErrAccess], also has a method that fails with
// [volume.ErrNotEmpty] if such a directory has any names:
//
//	CheckEmpty(dir volume.Ref) error
type Engine interface {
	volume.Volume

	// Witness is as for [disk.Journal.Start]. It includes the dirty flag.
	Witness() []disk.Range

	// Edit returns the editor for a transaction. Times that it sets are now.
	Edit(tx *disk.Tx, now time.Time, how volume.Transaction) Editor

	// NeedsReclaim reports whether notes list work for [Editor.Reclaim].
	NeedsReclaim() bool

	// Reset drops what the engine remembers of the volume, after changes were taken back. It is not
	// called for a transaction that failed before touching its Tx, so no memory may change until then.
	Reset()
}

// Editor makes the changes of [volume.Editor], which have been checked as far as that can be done
// without knowing the format: nodes exist and have fitting types, names are absent or present as
// needed and are no dot, empty or path, no flag forbids the change, sizes are within MaxFileSize,
// and Features allows the kind of node. Any error rolls the transaction back.
//
// An editor refuses names that are too long or that its format forbids, and too many links. It sets
// times as POSIX says. When a file grows, the new part must read as zeros whatever the disk held.
//
// With the feature [volume.Xattrs], the engine is a [volume.XattrReader] and its editor has one more
// method. That gets only valid ACLs, may be asked to remove what is absent, and leaves the mode alone:
//
//	ChangeXattrs(node volume.Ref, changes ...XattrChange) error
//
// An editor may also be a [volume.Allocator] or a [Padder].
type Editor interface {
	Create(dir volume.Ref, name string, node volume.NewNode) (volume.Attr, error)
	Link(node, dir volume.Ref, name string) error

	// Remove gets a directory only if it is empty.
	Remove(dir volume.Ref, name string) error

	// Rename may find a node under the new name: one that can be replaced, whose place in listings
	// the moved node takes, or on a volume that folds case the moved node itself.
	Rename(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) error

	// SetAttr gets no zero times, and always a Modified with a new Size. Making a file shorter must
	// write no data, which could be durable before the size is; Reclaim may, as it runs after that.
	SetAttr(node volume.Ref, settings volume.Settings) error

	// Write gets at least one byte.
	Write(file volume.Ref, p []byte, off int64) error

	// Reclaim does a bounded part of what a change left in the notes, such as freeing a huge file. It is
	// called until none is left, before any other change, and also after a crash.
	Reclaim() error

	// SetDirty sets or clears the volume's own dirty flag, in a transaction by itself.
	SetDirty(dirty bool) error
}
