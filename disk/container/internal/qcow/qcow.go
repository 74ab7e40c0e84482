// Package qcow reads the first version of QEMU's format.
package qcow

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads qcow in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "QFI\xfb\x00\x00\x00\x01"}}, Extensions: []string{".qcow"}, Open: open}

// header follows QEMU's block/qcow.c. Numbers are big-endian.
type header struct {
	Magic, Version         uint32
	BackingFileOffset      int64
	BackingFileSize, MTime uint32
	Size                   uint64
	ClusterBits, L2Bits    uint8
	_                      uint16
	CryptMethod            uint32
	L1TableOffset          int64
}

const (
	// A cluster and a table have from 512 bytes to 64 KiB.
	minBits, maxBits = 9, 16
	// compressedBit is followed by the packed size in ClusterBits bits, and then by the offset.
	compressedBit = 63
)

func open(file driver.File) (_ disk.Device, err error) {
	var h header
	if err := file.ReadStruct(&h, binary.BigEndian, 0); err != nil {
		return nil, err
	}
	switch tableBits := int(h.L2Bits) + 3; {
	case h.CryptMethod != 0:
		return nil, driver.Unsupported("encryption")
	case min(int(h.ClusterBits), tableBits) < minBits || max(int(h.ClusterBits), tableBits) > maxBits:
		return nil, driver.Damaged("tables of 2^%d clusters of 2^%d bytes", h.L2Bits, h.ClusterBits)
	case h.L1TableOffset <= 0 || h.L1TableOffset > file.Size():
		return nil, driver.Damaged("an L1 table at %d", h.L1TableOffset)
	}
	if err := blockmap.CheckSize(h.Size, 1); err != nil {
		return nil, err
	}
	t := tables{blockmap.TwoLevel{
		File: &file, Order: binary.BigEndian, Offset: h.L1TableOffset, Entries: 1 << h.L2Bits, ClusterSize: 1 << h.ClusterBits,
	}, compressedBit - h.ClusterBits}
	d := &blockmap.Disk{Length: int64(h.Size), Locate: t.locate}
	if h.BackingFileOffset != 0 && h.BackingFileSize != 0 {
		d.Parent, err = file.OpenBacking(h.BackingFileOffset, h.BackingFileSize, driver.AnyFormat)
	}
	return d, err
}

type tables struct {
	blockmap.TwoLevel
	offsetBits uint8
}

func (t *tables) locate(off int64) (blockmap.Run, error) {
	entry, run, err := t.Lookup(off)
	if entry>>compressedBit != 0 {
		run.Kind, run.Within, run.Expander = blockmap.Compressed, off%t.ClusterSize, blockmap.Deflate
		run.Offset, run.PackedSize = int64(entry&(1<<t.offsetBits-1)), int64(entry>>t.offsetBits)%t.ClusterSize
	}
	return run, err
}
