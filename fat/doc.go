// Package fat reads and writes FAT12, FAT16 and FAT32 file systems as a [volume.Volume].
//
// Field names such as BPB_FATSz16 are those of Microsoft's FAT specification. docs/reference/fat.md has the
// variants and the rules for names and times, and docs/internals/stored-formats.md has the stored formats.
//
// # Model
//
// FAT has no inodes, so a node is its short directory entry. A Ref holds the first cluster of the
// entry's directory, its slot there, and a tag made from its creation stamp and short name. A Ref
// is honoured only if that directory is in the tree, which is proved by following ".." upwards
// and finding each directory in its parent. A renamed node keeps its Ref and FileID through a table
// in the journal's notes, which only [OpenWritable] reads. The journal may be a read-only one.
//
// Lookup tries the exact name, then any case of a name or of a short alias. Every name is valid
// UTF-8, usable on Unix and unique in its directory: '/' and NUL become '_', what cannot be decoded
// becomes U+FFFD, and a name that is unusable or taken gives way to the short alias, with the
// slot's number added if that is taken too. A new name is stored as it is given, or refused.
//
// There are no owners. Every node has mode 0777, except that a read-only file has 0555.
//
// # Concurrency
//
// A volume is safe for concurrent use. Readers wait for each other only to share one load of the same
// chain or directory. Changes are made one at a time.
//
// # Limits
//
// Sectors have 512 to 4096 bytes, and a directory has at most 65,536 slots. Names have up to 255
// UTF-16 code units, which can be 765 bytes.
//
// Besides the region's block cache, a volume spends a quarter as much on the layout of files, an eighth
// on that of directories and a quarter on names. Two items in each may exceed half of that budget,
// such as the layout of a file in millions of fragments, at 8 bytes for each. A writable volume also needs
// one bit for each cluster.
//
// A damaged file or directory can be read up to the damage. A directory whose ".." is wrong can be
// read too, but after reopening, the Refs inside it are stale until it is entered from its parent.
package fat
