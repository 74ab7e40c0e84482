package ntfs

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// stride is the unit of update sequences, whatever the size of a sector.
	stride         = 512
	maxSectorSize  = 4 << 10
	maxClusterSize = 2 << 20
	maxRecordSize  = 4 << 10
	// maxBytes keeps sums of offsets within 63 bits. Windows stops at 8 PiB.
	maxBytes = 1 << 60
)

type bootSector struct {
	_                 [3]byte
	OEMName           [8]byte
	BytesPerSector    uint16
	SectorsPerCluster uint8
	// These two are FAT's, and zero.
	ReservedSectors   uint16
	FATs              uint8
	_                 [23]byte
	Sectors           uint64
	MFTCluster        uint64
	MirrorCluster     uint64
	ClustersPerRecord int8
	_                 [7]byte
	SerialNumber      uint64
}

// geometry is a boot sector that has been checked.
type geometry struct {
	boot         bootSector
	clusterShift int
	clusters     int64
	recordSize   int
}

func isPowerOfTwo(n, least, most int64) bool { return n >= least && n <= most && n&(n-1) == 0 }

func readGeometry(region *disk.Region) (g geometry, err error) {
	if region.Present() < stride {
		return g, volume.ErrUnrecognised
	}
	sector := make([]byte, stride)
	if _, err := region.ReadAt(sector, 0); err != nil {
		return g, err
	}
	b := &g.boot
	if _, err := binary.Decode(sector, le, b); err != nil || string(b.OEMName[:]) != "NTFS    " || b.ReservedSectors != 0 || b.FATs != 0 {
		return g, volume.ErrUnrecognised
	}
	// Both sizes are negated exponents when they do not fit as counts.
	sectorSize := int64(b.BytesPerSector)
	clusterSize := sectorSize * int64(b.SectorsPerCluster)
	if b.SectorsPerCluster > 0x80 {
		clusterSize = sectorSize << -b.SectorsPerCluster
	}
	recordSize := clusterSize * int64(b.ClustersPerRecord)
	if b.ClustersPerRecord < 0 {
		recordSize = 1 << -int(b.ClustersPerRecord)
	}
	damaged := func(format string, value int64) error {
		return &volume.CorruptError{Structure: "the NTFS boot sector", Problem: fmt.Sprintf(format, value)}
	}
	switch {
	case !isPowerOfTwo(sectorSize, stride/2, maxSectorSize):
		return g, damaged("a sector has %d bytes", sectorSize)
	case !isPowerOfTwo(clusterSize, sectorSize, maxClusterSize):
		return g, damaged("a cluster has %d bytes", clusterSize)
	case !isPowerOfTwo(recordSize, stride, maxRecordSize):
		return g, damaged("an MFT record has %d bytes", recordSize)
	case b.Sectors > uint64(maxBytes/sectorSize):
		return g, damaged("the volume has %d sectors", int64(b.Sectors))
	}
	g.clusterShift, g.recordSize = bits.TrailingZeros64(uint64(clusterSize)), int(recordSize)
	g.clusters = int64(b.Sectors) * sectorSize >> g.clusterShift
	return g, nil
}

func (g *geometry) size() int64 { return g.clusters << g.clusterShift }

// identity is a stored format: changing the recipe makes every client's handles stale. It leaves out the size
// and the MFT's place, which resizing changes.
func (g *geometry) identity() volume.Identity {
	digest := sha256.Sum256(le.AppendUint64([]byte("NTFS"), g.boot.SerialNumber))
	return volume.Identity(digest[:])
}
