// Package ntfs reads NTFS volumes. It never writes to one.
//
// A [volume.Ref] is a file's number in the master file table (MFT) and its sequence number, and a file id is the
// former. A lookup descends the directory's B-tree with the volume's own up-case table: it ignores case, and
// prefers the exact name where several differ only in that. Metafiles and DOS aliases are hidden. Names are
// UTF-8, in which an unpaired surrogate takes three bytes like any other code point.
//
// Files may be resident, fragmented, sparse, or compressed with LZNT1 or by the Windows Overlay Filter (WOF).
// Symbolic links, junctions, app execution aliases, and the links of WSL and ntfs-3g are all symbolic links.
// Reading an encrypted, deduplicated or cloud-only file fails with a [*volume.UnsupportedError].
//
// Security descriptors and named streams are not shown, and the log is not replayed: a volume that is dirty or
// hibernated has a [volume.Condition] that says so. A volume is safe for concurrent use.
package ntfs
