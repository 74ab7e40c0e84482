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
//
// # The source files
//
// The start of a file's name says which job it belongs to. From the disk upwards, they are:
//
//	source   opening a file or a card, out of any container and under any overlay
//	formats  the table of engines, which has one row for each format
//	survey   telling what a disk is: partition tables, signatures, RAID metadata, offsets
//	state    the folders that hold an image's logs, and finding the log of an interrupted run
//	image    an open image and its options, which those four make
//	export   volumes under names, the folder of an image's partitions, and the log of faults
//	handle   the bytes of a file handle, and the file ids that go with it
//	drive    following a card reader, or an image file that other programs rebuild
//	node     the operations of NFS, with names, permissions, ACLs and extended attributes
//	billy    nodes as a billy.Filesystem
//	gonfs    that file system as go-nfs's handler
//
// Package internal/card detects media changes, and internal/statedir keeps the list of state folders.
package adapter
