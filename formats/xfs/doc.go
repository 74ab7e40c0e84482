// Package xfs reads XFS volumes of versions 4 and 5. It never writes to one.
//
// A [volume.Ref] is an inode's number and generation, and a file id is the former. An inode counts only if its
// allocation group's B-tree has it in use, since a freed chunk keeps inodes that look alive. A lookup goes by the
// directory's hash index, and a cookie is an entry's position in the directory's data.
//
// In version 5, every block of metadata is checked as it is read: its checksum, its volume, its place and its owner.
// A log that needs recovery is replayed in memory by [Open]. The volume then has a [volume.Condition] that says so,
// or that says why it could not be done.
//
// A volume is a [volume.XattrReader], which shows ACLs under Linux's names. Reading data that is on a realtime
// device fails with a [*volume.UnsupportedError]. A volume is safe for concurrent use.
package xfs
