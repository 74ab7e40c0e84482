// Package fog keeps a disk in stores that are not trusted: folders and S3 buckets.
//
// [Put] cuts the disk into blocks, encrypts them, and spreads each over N stores so that any M give it back. The
// key, the stores and the snapshots are in a small regeneration file, DISK.fog. Losing that file loses the disk.
// [Open] reads a snapshot, and package overlay makes it writable. [Check], [Repair] and [Prune] look after it.
//
// Readers take no lock. A put, repair or prune has the regeneration file to itself, and holds a lease in the stores
// against runs through copies of that file. Any of them may be killed at any time, and run again.
//
// docs/guides/fog.md is the guide, and docs/internals/fog-format.md has the formats and the protocol.
package fog
