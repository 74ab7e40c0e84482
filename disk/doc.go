// Package disk gives the file-system engines their bytes.
//
// A [Device] is an image file or a block device. A [Region] is one partition's window on it, and
// nothing outside the window can be reached through it. Engines read file data straight from the
// region, and metadata through a [Cache] that all regions share, so that one budget bounds the
// memory of any number of images.
//
// Everything here is safe for concurrent use.
package disk

import "io"

// Device is random-access storage of a fixed size.
type Device interface {
	io.ReaderAt
	// Size is the length in bytes.
	Size() int64
}
