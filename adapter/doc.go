// Package adapter turns the volumes in a disk image into things that can be served.
//
// [Open] finds an image's partitions and picks an engine for each. [Exports] gives them names and
// file handles, or takes a volume of any other engine, and a [Drive] keeps a name in step with a card
// reader. From there are three ways in, each built on the one before:
//
//   - A [Node] is a file found by handle. Its methods are the operations of NFS, with the caller's
//     permissions checked.
//   - A [Filesystem] is a billy.Filesystem, whose paths are walked through nodes.
//   - [Exports.Handler] is an nfs.Handler for go-nfs.
//
// Handles are computed, never remembered, so they work after a restart and on any server that has a
// copy of the image under the same name.
//
// Each change is one transaction, with its permission checks and the attributes before and after it.
// Everything here is safe for concurrent use.
package adapter
