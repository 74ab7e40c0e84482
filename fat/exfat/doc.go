// Package exfat reads and writes exFAT file systems as a [volume.Volume].
//
// Field names and section numbers are those of Microsoft's exFAT specification, revision 1.00.
//
// # Model
//
// It is the engine of package fat with another encoding, so handles, renames, modes, concurrency and the
// use of memory are as described there. A node is its set of directory entries. Case is folded by the
// volume's own up-case table, and times keep their offset from UTC.
//
// exFAT has no "..". So the first use of a Ref from an earlier run may have to read directories, from the
// root down, until it finds the one that the Ref is in. If directories share clusters, the search may give
// up, and such a Ref is stale until its directory is entered from its parent.
//
// # Limits
//
// A directory has at most 256 MiB of entries, and a volume at most 2,097,152 directories. A volume with
// two FATs (TexFAT) or more than 268,435,456 clusters is only read.
package exfat
