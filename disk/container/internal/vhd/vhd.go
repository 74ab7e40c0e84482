// Package vhd reads the images of Virtual PC and Hyper-V.
package vhd

import (
	"encoding/binary"
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	cookie     = "conectix"
	typeFixed  = 2
	footerSize = 512
)

// Fixed reads a fixed VHD in place.
var Fixed = driver.Driver{
	MatchTrailer: isFixed,
	Extensions:   []string{".vhd"},
	Open:         func(file driver.File) (disk.Device, error) { return fixed{file}, nil },
}

// Dynamic only detects a dynamic or differencing VHD, which starts with a copy of its footer.
var Dynamic = driver.Driver{Signatures: []driver.Signature{{0: cookie}}}

// footer follows the disk's bytes (Virtual Hard Disk Image Format Specification, "Hard Disk
// Footer Format").
type footer struct {
	Cookie                    [8]byte
	Features, FormatVersion   uint32
	DataOffset                uint64
	TimeStamp                 uint32
	Creator                   [12]byte
	OriginalSize, CurrentSize uint64
	DiskGeometry              uint32
	DiskType                  uint32
}

// isFixed wants the footer to describe this very file, and not one that is stored at a disk's end.
// Nothing else in it matters, so its checksum does not.
func isFixed(trailer []byte, fileSize int64) bool {
	var f footer
	if _, err := binary.Decode(trailer, binary.BigEndian, &f); err != nil {
		return false
	}
	return string(f.Cookie[:]) == cookie && f.DiskType == typeFixed && f.CurrentSize == uint64(fileSize-footerSize)
}

// fixed is a file without its footer.
type fixed struct{ file driver.File }

func (v fixed) Size() int64 { return v.file.Size() - footerSize }

func (v fixed) ReadAt(p []byte, off int64) (int, error) {
	return io.NewSectionReader(v.file.Device, 0, v.Size()).ReadAt(p, off)
}

func (v fixed) NextData(off int64) int64 { return v.file.NextData(off) }
