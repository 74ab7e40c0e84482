// Package qed reads the QEMU Enhanced Disk format.
package qed

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads QED in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "QED\x00"}}, Extensions: []string{".qed"}, Open: open}

// header follows QEMU's "QED Image File Format Specification". Numbers are little-endian.
type header struct {
	Magic, ClusterSize, TableSize, HeaderSize  uint32
	Features                                   features
	CompatFeatures, AutoclearFeatures          uint64
	L1TableOffset                              int64
	ImageSize                                  uint64
	BackingFilenameOffset, BackingFilenameSize uint32
}

type features uint64

const (
	featureBackingFile features = 1 << iota
	// featureNeedCheck warns of entries that point past the file's end, and reading one is damage anyway.
	featureNeedCheck
	featureRawBacking

	knownFeatures = featureBackingFile | featureNeedCheck | featureRawBacking
)

const (
	minClusterSize, maxClusterSize = 1 << 12, 1 << 26
	maxTableSize                   = 16
	zeroCluster                    = 1
)

func open(file driver.File) (_ disk.Device, err error) {
	var h header
	if err := file.ReadStruct(&h, binary.LittleEndian, 0); err != nil {
		return nil, err
	}
	t := tables{blockmap.TwoLevel{
		File: &file, Order: binary.LittleEndian, Offset: h.L1TableOffset,
		Entries: int64(h.TableSize) * int64(h.ClusterSize/8), ClusterSize: int64(h.ClusterSize),
	}}
	if err := blockmap.CheckSize(h.ImageSize, 1); err != nil {
		return nil, err
	}
	switch {
	case h.Features&^knownFeatures != 0:
		return nil, driver.Unsupported("an unknown feature")
	case bits.OnesCount32(h.ClusterSize) != 1 || h.ClusterSize < minClusterSize || h.ClusterSize > maxClusterSize || h.TableSize == 0 || h.TableSize > maxTableSize:
		return nil, driver.Damaged("tables of %d clusters of %d bytes", h.TableSize, h.ClusterSize)
	case h.L1TableOffset <= 0 || h.L1TableOffset > file.Size() || int64(h.ImageSize-1)/t.ClusterSize/t.Entries >= t.Entries:
		return nil, driver.Damaged("a table at %d for %d bytes", h.L1TableOffset, h.ImageSize)
	}
	d, format := &blockmap.Disk{Length: int64(h.ImageSize), Locate: t.locate}, driver.AnyFormat
	if h.Features&featureRawBacking != 0 {
		format = driver.RawFormat
	}
	if h.Features&featureBackingFile != 0 {
		d.Parent, err = file.OpenBacking(int64(h.BackingFilenameOffset), h.BackingFilenameSize, format)
	}
	return d, err
}

type tables struct{ blockmap.TwoLevel }

func (t *tables) locate(off int64) (blockmap.Run, error) {
	entry, run, err := t.Lookup(off)
	if entry == zeroCluster {
		run.Kind = blockmap.Zero
	} else if entry%uint64(t.ClusterSize) != 0 {
		err = driver.Damaged("a cluster at %d", entry)
	}
	return run, err
}
