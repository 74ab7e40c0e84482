// Package ext2 reads ext2, ext3 and ext4 file systems.
//
// # Model
//
// A [Volume] holds the superblock and little else. Each call finds its way from the group
// descriptor to the inode and its blocks through the region's cache, and verifies the checksums
// that it passes. File data bypasses the cache and goes straight to the caller's buffer.
//
// A Ref is an inode number and its generation. Free, orphaned, never-used and reserved inodes are
// stale as Refs, and are damage when a directory entry points at them.
//
// # Cookies
//
// Cookies have 31 bits. A directory that is indexed, or would be if it grew, lists in order of hash,
// and a name's cookie is its hash. So a listing survives a leaf that splits and a directory that
// gains an index. Names that collide take adjacent cookies. Their numbering depends on each other:
// a listing that pauses among them while one is added or removed may repeat or miss another, except
// that removing names already listed is always safe. Other directories list by position.
//
// # Damage
//
// Where another structure can stand in for a damaged one, it does, and [Volume.Info] then reports
// the damage: a scan replaces a directory's index, and inodes speak for their bitmap. An index that
// checksums do not vouch for is compared with its directory once, at the first listing or failed
// lookup. A directory with a damaged block yields its other names, and then the error.
//
// # Concurrency
//
// All methods may be called at once, and no lock is held across I/O or a callback.
//
// # Limits
//
// The journal is not replayed. Extended attributes, and so ACLs, are ignored. The contents, names
// and targets of encrypted nodes give [volume.ErrAccess]. Files under fs-verity are read without
// verifying them. The features compression and dirdata, unknown incompatible features and external
// journal devices are refused. A directory may be up to 8 GiB long.
package ext2
