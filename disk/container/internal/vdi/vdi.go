// Package vdi reads VirtualBox's images: dynamic, static and differencing.
package vdi

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const signature = "\x7f\x10\xda\xbe"

// Driver reads VDI in place. The text before the signature differs from writer to writer.
var Driver = driver.Driver{
	Signatures: []driver.Signature{{0: "<<< ", 64: signature}, {64: signature + "\x01\x00\x01\x00"}},
	Extensions: []string{".vdi"},
	Open:       open,
}

// header follows VirtualBox's VDICore.h, version 1. Numbers are little-endian.
type header struct {
	_                                   [64]byte
	Signature                           [4]byte
	MinorVersion, MajorVersion          uint16
	HeaderSize                          uint32
	Type                                imageType
	Flags                               uint32
	_                                   [256]byte
	BlocksOffset, DataOffset            uint32
	_                                   [20]byte
	DiskSize                            uint64
	BlockSize, BlockExtra               uint32
	Blocks, BlocksAllocated             uint32
	Create, Modify, Linkage, ParentLast driver.GUID
}

type imageType uint32

const (
	typeNormal imageType = 1 + iota
	typeFixed
	typeUndo
	typeDiff
)

// Entries of the table that are no block's number.
const (
	blockFree = 0xFFFF_FFFF
	blockZero = 0xFFFF_FFFE
)

const maxBlockSize = 1 << 28

type image struct {
	file driver.File
	header
}

func readHeader(file driver.File) (h header, err error) {
	switch err = file.ReadStruct(&h, binary.LittleEndian, 0); {
	case err != nil:
	case string(h.Signature[:]) != signature:
		err = driver.Damaged("it lacks the signature")
	case h.MajorVersion != 1:
		err = driver.Unsupported("version %d", h.MajorVersion)
	case h.Type < typeNormal || h.Type > typeDiff:
		err = driver.Unsupported("the unknown type %d", h.Type)
	case bits.OnesCount32(h.BlockSize) != 1 || h.BlockSize < 512 || max(h.BlockSize, h.BlockExtra) > maxBlockSize:
		err = driver.Damaged("blocks of %d and %d bytes", h.BlockSize, h.BlockExtra)
	case uint64(h.Blocks)*uint64(h.BlockSize) < h.DiskSize:
		err = driver.Damaged("%d blocks cannot hold %d bytes", h.Blocks, h.DiskSize)
	default:
		err = blockmap.CheckSize(h.DiskSize, 1)
	}
	return h, err
}

func open(file driver.File) (disk.Device, error) {
	h, err := readHeader(file)
	if err != nil {
		return nil, err
	}
	// VBoxManage keeps the odd size of a raw file. Like QEMU, this fills its last sector.
	d := &blockmap.Disk{Length: int64(h.DiskSize+511) &^ 511, Locate: (&image{file, h}).locate}
	if h.Type == typeDiff || h.Type == typeUndo {
		d.Parent, err = file.OpenLinked(".vdi", driver.Link{ID: h.Linkage.String(), State: h.ParentLast.String()}, identify)
	}
	return d, err
}

func identify(file driver.File) (driver.Link, error) {
	h, err := readHeader(file)
	return driver.Link{ID: h.Create.String(), State: h.Modify.String()}, err
}

func (v *image) locate(off int64) (blockmap.Run, error) {
	size, extra := int64(v.BlockSize), int64(v.BlockExtra)
	block, err := blockmap.Uint32(&v.file, binary.LittleEndian, int64(v.BlocksOffset)+off/size*4)
	run := blockmap.Run{Length: size - off%size, File: &v.file}
	switch block {
	case blockFree:
	case blockZero:
		run.Kind = blockmap.Zero
	default:
		run.Kind, run.Offset = blockmap.Stored, int64(v.DataOffset)+int64(block)*(extra+size)+extra+off%size
	}
	return run, err
}
