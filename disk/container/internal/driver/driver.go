// Package driver is the contract between package container and the formats that it reads. Each format is a
// package that exports one [Driver], and a row in container's table.
//
// Files are untrusted: a driver checks a length before it allocates, and bounds every walk. It reports
// [Damaged] and [Unsupported], when it opens and when it reads, and container adds the format's name and remedy.
package driver

import (
	"bytes"

	"github.com/imgnfs/imgnfs/disk"
)

// How much of a file's two ends detection sees.
const (
	HeadSize    = 512
	TrailerSize = 512
)

// Driver detects a format, and reads it in one of four ways. With none of them, the format is refused by name.
type Driver struct {
	// Signatures are tried on the first [HeadSize] bytes. Any one is enough.
	Signatures []Signature
	// MatchHead is for text that has no fixed signature, and is shown the same bytes. It may be nil.
	MatchHead func(head []byte) bool
	// MatchTrailer is shown the last [TrailerSize] bytes, before any format's signatures are tried. It may be nil.
	MatchTrailer func(trailer []byte, fileSize int64) bool
	// Extensions, such as ".qcow2", mark the image in an archive where contents do not.
	Extensions []string

	// Open reads the format in place. The disk must be safe for concurrent use. If it knows its holes, it
	// has the method NextData(off int64) int64, and if it knows its logical sector size, SectorSize() int.
	Open func(File) (disk.Device, error)
	// Decode reads a compressed stream, which is unpacked once into the cache.
	Decode Decoder
	// ReadIndex may go with Decode, and lets blocks be unpacked as they are read. It returns nil for a file that
	// has no index, or an unusual one.
	ReadIndex func(disk.Device) Index
	// ListMembers reads an archive whose members are unpacked likewise.
	ListMembers func(disk.Device) ([]Member, error)
	// ListFiles reads an archive in place. Its files are as the disk of Open is.
	ListFiles func(disk.Device) ([]StoredFile, error)
}

// Signature is text at offsets, all of which must be there.
type Signature map[int]string

// Matches reports whether a file that starts with head has the signature.
func (s Signature) Matches(head []byte) bool {
	for offset, magic := range s {
		if offset > len(head) || !bytes.HasPrefix(head[offset:], []byte(magic)) {
			return false
		}
	}
	return true
}
