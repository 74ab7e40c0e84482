// Package blockcache makes a disk of bytes that must be fetched. A [Reader] keeps them in a folder that
// processes share, reads ahead, and rides out outages.
//
// A fetch runs in the background, and is repeated while it fails with [store.ErrUnavailable]. A read waits for it
// as long as bytes arrive. After [Options.Patience] without any, the read fails with [disk.ErrUnavailable], and
// later reads of what is not cached fail almost at once, until a fetch succeeds again. So a server holds no lock
// and no worker through an outage, and tells its clients to come back.
//
// docs/internals/stored-formats.md has the folder's layout.
package blockcache
