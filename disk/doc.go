// Package disk gives the file-system engines their bytes.
//
// A [Device] is an image file or a block device. A [Region] is one partition's window on it, and
// nothing outside the window can be reached through it. Engines read file data straight from the
// region, and metadata through a [Cache] that all regions share, so that one budget bounds the
// memory of any number of images.
//
// A [Journal] makes a region writable, by transactions that survive a crash whole or not at all.
//
// Everything here is safe for concurrent use, except that an open transaction needs its region to
// itself.
//
// # Files
//
// A file's prefix names its job:
//
//	file      image files and block devices, and zero-copy reads of them
//	region    windows on a device, ranges, the way down through layers, and read-ahead
//	cache     the block cache
//	journal   the redo log's API: transactions, file data and notes
//	commit    group commit and checkpoints; commit.go has the stages
//	log       the stored formats of the log and the table
//	recovery  finding the log that matches a medium, verifying it, and replay
//	state     the folder of logs and tables, and their names
//
// What differs between hosts is in internal/filelock and internal/writeback.
package disk

import "io"

// Device is random-access storage of a fixed size.
type Device interface {
	io.ReaderAt
	// Size is the length in bytes.
	Size() int64
}

// Medium is a device that can be written. After a power cut, each 512-byte sector that was written
// since the last flush is assumed to hold, whole, any one of the versions that it has had since then.
type Medium interface {
	Device
	io.WriterAt
	// Flush makes all earlier writes durable. It must not succeed once any of them is lost, even if
	// another caller was told of that: the journals of several regions may share a medium.
	Flush() error
}
