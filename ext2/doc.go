// Package ext2 reads and writes ext2, ext3 and ext4 file systems.
//
// # Model
//
// A volume holds the superblock and little else. Each call finds its way from the group
// descriptor to the inode and its blocks through the region's cache, and verifies the checksums
// that it passes. File data bypasses the cache and goes straight to the caller's buffer.
//
// A Ref is an inode number and its generation. Free, orphaned, never-used and reserved inodes are
// stale as Refs, and are damage when a directory entry points at them. An inode of generation
// zero also has a [volume.Tag], which docs/internals/handles.md describes.
//
// # Files
//
// A file's prefix says which job it has. Each job's tests have the same prefix.
//
//	volume    opening, and the damage that reading finds
//	layout    the on-disk structures, with the kernel's names and no logic
//	super     the superblock, its backups and features, and the group descriptors
//	inode     finding, describing, creating and changing inodes, and their tags
//	dir       directories: records, the hash index, lookups, listings and changes of names
//	file      file data: extent trees, indirect blocks, inline data, writing and truncation
//	alloc     the bitmaps, the allocation of blocks and inodes, and the system zone
//	xattr     extended attributes and ACLs
//	quota     charging users, groups and projects
//	tx        the writer, its transactions, and freeing long files in steps
//	recovery  replaying the volume's own journal, and its orphans
//
// What needs nothing of a volume is a package under internal: crc has the checksums, dirhash the
// hashes of names, casefold their folded form, jbd2 the journal's format, and quota that of quota files.
//
// # Cookies
//
// Cookies have 31 bits. A directory that is indexed, or would be if it grew, lists in order of hash,
// and a name's cookie is its hash. So a listing survives a leaf that splits and a directory that
// gains an index. Names that collide take adjacent cookies. Their numbering depends on each other:
// a listing that pauses among them while one is added or removed may repeat or miss another, except
// that removing names already listed is always safe. Other directories list by position.
//
// # Writing
//
// [OpenWritable] adds one writer, whose transactions go through a [disk.Journal] and leave the
// volume's own journal empty. Each ends with every count and checksum right. A file that is too long
// to free in one is listed in the journal's notes, and freed in steps, also after a crash.
//
// Quotas are charged at the end of each operation, from what its inodes held before and hold after.
//
// Before its first change the writer finds the system zone, which is the blocks of the volume's own
// structures, and it checks each bitmap against its descriptor. Whatever contradicts these is damage,
// and ends writing.
//
// # Recovery
//
// [Open] replays a pending ext3 or ext4 journal in memory. OpenWritable does so on the disk, and then
// frees orphans, if nothing else keeps the volume from being written.
//
// # Damage
//
// Where another structure can stand in for a damaged one, it does, and its Info then reports
// the damage: a backup replaces the superblock, a scan replaces a directory's index, and inodes speak
// for a bitmap that is damaged or, after an unclean stop, behind them. An index that checksums do not
// prove sound is compared with its directory once, at the first listing or failed lookup. A directory
// with a damaged block yields its other names, and then the error.
//
// # Concurrency
//
// All methods of a volume may be called at once, and no lock is held across I/O or a callback.
//
// # Limits
//
// Values of extended attributes are never put in inodes of their own. The contents, names and targets
// of encrypted nodes give [volume.ErrAccess]. Files under fs-verity are read without verifying them.
// docs/reference/ext.md lists the features that are written, only read, and refused.
package ext2
