package vmdk

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/klauspost/compress/zlib"

	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	// The usual grain has 64 KiB.
	maxGrainSize    = 16 << 20
	maxTableEntries = 1 << 16
	// footerSearch allows for padding after the end of a stream.
	footerSearch = 64 << 10
)

// sparseExtent maps grains through a directory of tables. Its sizes are in bytes.
type sparseExtent struct {
	file *driver.File
	// start is its place on the disk.
	start, capacity int64
	// tableSpan is how much one grain table maps.
	directory, grainSize, tableSpan int64
	compressed, hasMarkers          bool
}

func readMagic(file driver.File) (string, error) {
	magic := make([]byte, min(file.Size(), int64(len(magicSESparse))))
	if err := file.ReadFull(magic, 0); err != nil || string(magic) == magicSESparse {
		return string(magic), err
	}
	return string(magic[:min(len(magic), len(magicHosted))]), nil
}

func openSparse(file *driver.File) (*sparseExtent, error) {
	switch magic, err := readMagic(*file); {
	case err != nil:
		return nil, err
	case magic == magicHosted:
		return openHosted(file)
	case magic == magicESX:
		return openESX(file)
	}
	return nil, driver.Damaged("a sparse extent lacks the signature")
}

func openESX(file *driver.File) (*sparseExtent, error) {
	var h esxHeader
	if err := file.ReadStruct(&h, binary.LittleEndian, 0); err != nil {
		return nil, err
	}
	e, err := newSparse(file, uint64(h.NumSectors), uint64(h.GrainSize), uint64(h.GDOffset), esxTableEntries)
	if err == nil && (e.capacity-1)/e.tableSpan >= int64(h.NumGDEntries) {
		return nil, driver.Damaged("%d tables cannot map %d bytes", h.NumGDEntries, e.capacity)
	}
	return e, err
}

func openHosted(file *driver.File) (*sparseExtent, error) {
	var h hostedHeader
	err := file.ReadStruct(&h, binary.LittleEndian, 0)
	if err == nil && h.GDOffset == gdAtEnd {
		h, err = readFooter(file)
	}
	switch {
	case err != nil:
		return nil, err
	case h.Version > 3:
		return nil, driver.Unsupported("version %d", h.Version)
	case h.CompressAlgorithm > compressionDeflate:
		return nil, driver.Unsupported("an unknown compression")
	case h.Flags&flagLineEnds != 0 && string(h.LineEnds[:]) != lineEnds:
		return nil, driver.Damaged("it was transferred as text")
	}
	e, err := newSparse(file, h.Capacity, h.GrainSize, cmp.Or(h.GDOffset, h.RGDOffset), h.NumGTEsPerGT)
	if err == nil {
		e.compressed, e.hasMarkers = h.CompressAlgorithm != compressionNone, h.Flags&flagMarkers != 0
	}
	return e, err
}

func readFooter(file *driver.File) (h hostedHeader, err error) {
	start := max(0, file.Size()-footerSearch) &^ (sectorSize - 1)
	tail := make([]byte, file.Size()&^(sectorSize-1)-start)
	if err := file.ReadFull(tail, start); err != nil {
		return h, err
	}
	for at := len(tail) - sectorSize; at >= sectorSize; at -= sectorSize {
		if bytes.HasPrefix(tail[at:], []byte(magicHosted)) && bytes.HasPrefix(tail[at-sectorSize+markerSizeAt:], []byte(footerMarker)) {
			_, err = binary.Decode(tail[at:], binary.LittleEndian, &h)
			return h, err
		}
	}
	return h, driver.Damaged("its stream has no footer")
}

// newSparse takes sectors.
func newSparse(file *driver.File, capacity, grain, directory uint64, tableEntries uint32) (*sparseExtent, error) {
	switch {
	case bits.OnesCount64(grain) != 1 || tableEntries == 0 || tableEntries > maxTableEntries:
		return nil, driver.Damaged("tables of %d grains of %d sectors", tableEntries, grain)
	case grain > maxGrainSize/sectorSize:
		return nil, driver.Unsupported("grains of more than 16 MiB")
	case directory == 0 || directory > uint64(file.Size()/sectorSize):
		return nil, driver.Damaged("a grain directory at sector %d", directory)
	}
	return &sparseExtent{
		file: file, capacity: int64(capacity) * sectorSize, directory: int64(directory) * sectorSize,
		grainSize: int64(grain) * sectorSize, tableSpan: int64(grain) * sectorSize * int64(tableEntries),
	}, blockmap.CheckSize(capacity, sectorSize)
}

// locate counts from the extent's start.
func (e *sparseExtent) locate(off int64) (blockmap.Run, error) {
	run := blockmap.Run{Length: e.tableSpan - off%e.tableSpan, File: e.file}
	sector, err := blockmap.Uint32(e.file, binary.LittleEndian, e.directory+off/e.tableSpan*4)
	within := off % e.grainSize
	if sector > zeroedEntry {
		at, entriesLeft := int64(sector)*sectorSize+off%e.tableSpan/e.grainSize*4, (run.Length+within)/e.grainSize
		sector, err = blockmap.Uint32(e.file, binary.LittleEndian, at)
		// All tables are made with the file, so a large disk has millions of empty entries.
		if run.Length = e.grainSize - within; sector == 0 {
			run.Length = max(1, blockmap.Empty(e.file, at, 4*entriesLeft)/4)*e.grainSize - within
		}
	}
	switch {
	case sector == 0:
	case sector == zeroedEntry:
		run.Kind = blockmap.Zero
	case e.compressed:
		run.Kind, run.Offset, run.Within, run.Expander = blockmap.Compressed, int64(sector)*sectorSize, within, e
	default:
		run.Kind, run.Offset = blockmap.Stored, int64(sector)*sectorSize+within
	}
	return run, err
}

// grains may be whole where the disk ends within them.
var grains = &blockmap.Codec{Surplus: maxGrainSize, New: func() blockmap.Restarter {
	var decoder io.Reader
	return func(packed io.Reader) (io.Reader, error) {
		if decoder != nil {
			return decoder, decoder.(zlib.Resetter).Reset(packed, nil)
		}
		fresh, err := zlib.NewReader(packed)
		if err == nil {
			decoder = fresh
		}
		return fresh, err
	}
}}

// Expand implements [blockmap.Expander].
func (e *sparseExtent) Expand(grain []byte, start int64, run blockmap.Run) error {
	run.PackedSize = 2 * e.grainSize
	if e.hasMarkers {
		// The grain is about to be overwritten, and has at least a sector.
		marker := grain[:grainMarkerLen]
		if err := e.file.ReadFull(marker, run.Offset); err != nil {
			return err
		}
		sector, size := binary.LittleEndian.Uint64(marker), int64(binary.LittleEndian.Uint32(marker[markerSizeAt:]))
		if sector != uint64(start-e.start)/sectorSize || size > run.PackedSize {
			return driver.Damaged("the grain at %d has the wrong marker", run.Offset)
		}
		run.Offset, run.PackedSize = run.Offset+grainMarkerLen, size
	}
	return grains.Expand(grain, start, run)
}
