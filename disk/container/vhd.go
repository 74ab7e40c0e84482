package container

import (
	"encoding/binary"
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	vhdCookie = "conectix"
	vhdFixed  = 2
)

// vhdFooter follows the disk's bytes (Virtual Hard Disk Image Format Specification, "Hard Disk
// Footer Format").
type vhdFooter struct {
	Cookie                    [8]byte
	Features, FormatVersion   uint32
	DataOffset                uint64
	TimeStamp                 uint32
	Creator                   [12]byte
	OriginalSize, CurrentSize uint64
	DiskGeometry              uint32
	DiskType                  uint32
}

// isFixedVHD wants the footer to describe this very file, and not one that is stored at a disk's end.
// Nothing else in it matters, so its checksum does not.
func isFixedVHD(trailer []byte, fileSize int64) bool {
	var f vhdFooter
	if _, err := binary.Decode(trailer, binary.BigEndian, &f); err != nil {
		return false
	}
	return string(f.Cookie[:]) == vhdCookie && f.DiskType == vhdFixed && f.CurrentSize == uint64(fileSize-trailerSize)
}

// fixedVHD is a file without its footer.
type fixedVHD struct{ file disk.Device }

func (v fixedVHD) Size() int64 { return v.file.Size() - trailerSize }

func (v fixedVHD) ReadAt(p []byte, off int64) (int, error) {
	return io.NewSectionReader(v.file, 0, v.Size()).ReadAt(p, off)
}

func (v fixedVHD) NextData(off int64) int64 { return sparse.NextData(v.file, off) }
