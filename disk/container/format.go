package container

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Format names a way to wrap a disk image in a file.
type Format string

// Some of the formats that [Open] reads. The others go by their names, such as "VHDX", as do those that are
// only detected.
const (
	Raw      Format = ""
	XZ       Format = "xz"
	Gzip     Format = "gzip"
	Zstd     Format = "zstd"
	Bzip2    Format = "bzip2"
	Zip      Format = "zip"
	Tar      Format = "tar"
	Qcow2    Format = "qcow2"
	FixedVHD Format = "fixed VHD"
	DMG      Format = "DMG"
)

// Split is a file in numbered pieces. It is told by their names, and so never by [Detect].
const Split Format = "split"

// Fog is a fog disk's regeneration file, which package fog opens. Here it is always refused, since it names paths and
// hosts, and what is unwrapped may be a stranger's.
const Fog Format = "fog"

// Detect tells a file's format by its contents. Bytes that cannot be read match nothing.
func Detect(file disk.Device) Format {
	trailer := make([]byte, driver.TrailerSize)
	if file.Size() <= driver.TrailerSize || sparse.ReadFull(file, trailer, file.Size()-driver.TrailerSize) != nil {
		clear(trailer)
	}
	// Such a file starts with whatever the disk, or its first packed piece, starts with.
	for _, r := range table {
		if r.MatchTrailer != nil && r.MatchTrailer(trailer, file.Size()) {
			return r.format
		}
	}
	head := make([]byte, driver.HeadSize)
	n, _ := file.ReadAt(head, 0)
	return formatOfHead(head[:n])
}

func formatOfHead(head []byte) Format {
	for _, r := range table {
		if slices.ContainsFunc(r.Signatures, func(s driver.Signature) bool { return s.Matches(head) }) || r.MatchHead != nil && r.MatchHead(head) {
			return r.format
		}
	}
	return Raw
}

// row is the zero value for [Raw].
func (f Format) row() row {
	if i := slices.IndexFunc(table, func(r row) bool { return r.format == f }); i >= 0 {
		return table[i]
	}
	return row{}
}

func (f Format) readInPlace() bool { return f == Raw || f.row().Open != nil }

func (f Format) packed() bool { return f.archive() || f.row().Decode != nil }

func (f Format) archive() bool { return f.row().ListMembers != nil }

// stored is true of an archive whose members are read in place.
func (f Format) stored() bool { return f.row().ListFiles != nil }

// seekable is true of what needs no further unpacking.
func (f Format) seekable() bool { return f.readInPlace() || f.stored() }

func (f Format) remedy() string {
	if f == Split {
		return "join FILE and the pieces that follow it with cat"
	}
	return f.row().remedy
}
