// Package parallels reads the expanding images of Parallels and Virtuozzo.
package parallels

import (
	"encoding/binary"
	"math"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	// The first has a table in sectors and a size of 32 bits, and the second a table in clusters.
	magicOld      = "WithoutFreeSpace"
	magicExtended = "WithouFreSpacExt"

	sectorSize        = 512
	maxClusterSectors = 1 << 20
)

// Driver reads Parallels images in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: magicOld}, {0: magicExtended}}, Extensions: []string{".hds"}, Open: open}

// header follows QEMU's "Parallels Expandable Image File Format", and the table follows it. Numbers are little-endian.
type header struct {
	Magic                        [16]byte
	Version, Heads, Cylinders    uint32
	ClusterSectors, TableEntries uint32
	Sectors                      uint64
	_                            [20]byte
}

func open(file driver.File) (disk.Device, error) {
	var h header
	if err := file.ReadStruct(&h, binary.LittleEndian, 0); err != nil {
		return nil, err
	}
	table, clusterSize := int64(binary.Size(h)), int64(h.ClusterSectors)*sectorSize
	unit := clusterSize
	if string(h.Magic[:]) == magicOld {
		unit, h.Sectors = sectorSize, h.Sectors&math.MaxUint32
	}
	switch {
	case h.Version != 2:
		return nil, driver.Unsupported("version %d", h.Version)
	case h.ClusterSectors > maxClusterSectors || uint64(h.TableEntries)*uint64(h.ClusterSectors) < h.Sectors:
		return nil, driver.Damaged("%d clusters of %d bytes for %d sectors", h.TableEntries, clusterSize, h.Sectors)
	}
	return &blockmap.Disk{Length: int64(h.Sectors) * sectorSize, Locate: func(off int64) (blockmap.Run, error) {
		entry, err := blockmap.Uint32(&file, binary.LittleEndian, table+off/clusterSize*4)
		run := blockmap.Run{Length: clusterSize - off%clusterSize, File: &file, Offset: int64(entry)*unit + off%clusterSize}
		if entry != 0 {
			run.Kind = blockmap.Stored
		}
		return run, err
	}}, blockmap.CheckSize(h.Sectors, sectorSize)
}
