// Package qcow2 reads QEMU's images, versions 2 and 3.
package qcow2

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// image is the present state of a disk. Snapshots are not read.
type image struct {
	file   driver.File
	header header
	// tableSpan is how much of the disk one L2 table maps.
	clusterSize, entrySize, tableSpan int64

	// backing is nil if there is no backing file.
	backing disk.Device
}

func (q *image) extended() bool { return q.header.IncompatibleFeatures&featureExtendedL2 != 0 }

func (q *image) word(off int64) (uint64, error) {
	return blockmap.Uint64(&q.file, binary.BigEndian, off)
}

func (q *image) locate(off int64) (blockmap.Run, error) {
	word, err := q.word(q.header.L1TableOffset + off/q.tableSpan*8)
	table := tableEntry(word).offset()
	if err != nil || table == 0 {
		return blockmap.Run{Length: q.tableSpan - off%q.tableSpan}, err
	}
	at := table + off%q.tableSpan/q.clusterSize*q.entrySize
	if word, err = q.word(at); err != nil {
		return blockmap.Run{}, err
	}
	entry, within := tableEntry(word), off%q.clusterSize
	run := blockmap.Run{Length: q.clusterSize - within, File: &q.file, Offset: entry.offset() + within}
	isZero, isStored := entry&entryZero != 0, entry.offset() != 0
	if q.extended() && entry&entryCompressed == 0 {
		if word, err = q.word(at + 8); err != nil {
			return run, err
		}
		bitmap, size := subclusterBitmap(word), q.clusterSize/subclusters
		isZero, isStored, run.Length = bitmap.zero(within/size), bitmap.allocated(within/size), size-within%size
	}
	switch {
	case table%q.clusterSize != 0:
		return run, driver.Damaged("an L2 table at %d", table)
	case entry&entryCompressed != 0:
		run.Kind, run.Within, run.Expander = blockmap.Compressed, within, codecs[q.header.CompressionType]
		run.Offset, run.PackedSize = entry.compressedRange(q.header.ClusterBits)
	case isStored && (entry.offset() == 0 || entry.offset()%q.clusterSize != 0):
		return run, driver.Damaged("a cluster at %d", entry.offset())
	case isZero:
		run.Kind = blockmap.Zero
	case isStored:
		run.Kind = blockmap.Stored
	}
	return run, nil
}
