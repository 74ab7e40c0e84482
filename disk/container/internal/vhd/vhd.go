// Package vhd reads the images of Virtual PC and Hyper-V: fixed, dynamic and differencing.
package vhd

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Fixed reads a fixed VHD in place.
var Fixed = driver.Driver{MatchTrailer: isFixed, Extensions: []string{".vhd"}, Open: openFixed}

// Dynamic reads a dynamic VHD, which starts with a copy of its footer.
var Dynamic = driver.Driver{Signatures: []driver.Signature{{0: cookie}}, Open: openDynamic}

// Differencing reads a dynamic VHD that has a parent.
var Differencing = driver.Driver{
	Signatures: []driver.Signature{{0: cookie, diskTypeAt: "\x00\x00\x00\x04"}},
	Extensions: []string{".avhd"},
	Open:       openDynamic,
}

// isFixed wants the footer to describe this very file, and not one that is stored at a disk's end.
// Nothing else in it matters, so its checksum does not.
func isFixed(trailer []byte, fileSize int64) bool {
	var f footer
	if _, err := binary.Decode(trailer, binary.BigEndian, &f); err != nil {
		return false
	}
	return string(f.Cookie[:]) == cookie && f.DiskType == typeFixed && f.CurrentSize == uint64(fileSize-FooterSize)
}

func openFixed(file driver.File) (disk.Device, error) {
	size := file.Size() - FooterSize
	return &blockmap.Disk{Length: size, Locate: func(off int64) (blockmap.Run, error) {
		return blockmap.Run{Kind: blockmap.Stored, Length: size - off, File: &file, Offset: off}, nil
	}}, nil
}

// readFooter returns a fixed disk's footer, or else the first sound one of the two that the other kinds have.
func readFooter(file driver.File) (f footer, err error) {
	head, trailer := make([]byte, FooterSize), make([]byte, FooterSize)
	if err := file.ReadFull(head, 0); err != nil {
		return f, err
	}
	if err := file.ReadFull(trailer, file.Size()-FooterSize); err != nil {
		return f, err
	}
	if isFixed(trailer, file.Size()) {
		_, err = binary.Decode(trailer, binary.BigEndian, &f)
		return f, err
	}
	// Before Virtual PC 2004, the last footer was a byte short.
	for _, raw := range [][]byte{head, trailer, trailer[1:]} {
		if _, err := binary.Decode(raw, binary.BigEndian, &f); err == nil && string(f.Cookie[:]) == cookie && f.Checksum.covers(raw) {
			return f, nil
		}
	}
	return f, driver.Damaged("it has no sound footer")
}
