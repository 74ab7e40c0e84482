package exfat

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// boot is a boot sector that has been checked.
type boot struct {
	bootSector
	// isBackup means that the main region is damaged.
	isBackup bool
}

// recognise reads the main boot region, or else a backup that is not left over from before a reformat.
func recognise(region *disk.Region, ignoreTable bool) (boot, error) {
	var first [heap.SectorSize]byte
	if _, err := region.ReadAt(first[:], 0); heap.IsMissing(err) {
		return boot{}, volume.ErrUnrecognised
	} else if err != nil {
		return boot{}, err
	}
	main, err := readBoot(region, 0)
	if !isUnusable(err) {
		return boot{bootSector: main}, err
	}
	if !ignoreTable && probe.Partitioned(first[:], uint32(main.PartitionOffset), region.Size()) ||
		errors.Is(err, volume.ErrUnrecognised) && probe.Occupied(region) {
		return boot{}, volume.ErrUnrecognised
	}
	for shift := uint8(minSectorShift); shift <= maxSectorShift; shift++ {
		backup, backupErr := readBoot(region, regionSectors<<shift)
		if backupErr == nil && backup.BytesPerSectorShift == shift || backupErr != nil && !isUnusable(backupErr) {
			return boot{backup, true}, backupErr
		}
	}
	return boot{}, err
}

func isUnusable(err error) bool {
	_, corrupt := errors.AsType[*volume.CorruptError](err)
	return corrupt || errors.Is(err, volume.ErrUnrecognised)
}

// readBoot bypasses the cache, because the region may be another engine's to cut into blocks.
func readBoot(region *disk.Region, off int64) (b bootSector, err error) {
	damaged := func(problem string) error {
		return &volume.CorruptError{Structure: "the boot region", Problem: problem}
	}
	var sector [heap.SectorSize]byte
	if _, err := region.ReadAt(sector[:], off); err != nil && !heap.IsMissing(err) {
		return b, err
	}
	if _, err := binary.Decode(sector[:], le, &b); err != nil || string(b.FileSystemName[:]) != fileSystemName {
		return bootSector{}, cmp.Or(err, error(volume.ErrUnrecognised))
	}
	if b.BytesPerSectorShift < minSectorShift || b.BytesPerSectorShift > maxSectorShift {
		return b, damaged("its sector size is out of range")
	}
	sectors := make([]byte, b.bytes(regionSectors))
	if _, err := region.ReadAt(sectors, off); heap.IsMissing(err) {
		return b, damaged("it is cut short")
	} else if err != nil {
		return b, err
	}
	if end := b.bytes(checksumSector); bootChecksum(sectors[:end]) != le.Uint32(sectors[end:]) {
		return b, damaged("wrong checksum")
	}
	if b.MajorRevision != 1 {
		return b, &volume.UnsupportedError{What: fmt.Sprintf("exFAT revision %d.%02d", b.MajorRevision, b.MinorRevision)}
	}
	if field := b.fieldOutOfRange(); field != "" {
		return b, damaged("its " + field + " is out of range")
	}
	return b, nil
}

func (b *bootSector) bytes(sectors uint32) int64 { return int64(sectors) << b.BytesPerSectorShift }

func (b *bootSector) size() int64 { return int64(b.VolumeLength) << b.BytesPerSectorShift }

func (b *bootSector) geometry() heap.Geometry {
	return heap.Geometry{
		Width:       heap.ExFAT,
		DataStart:   b.bytes(b.ClusterHeapOffset),
		ClusterSize: b.bytes(1) << b.SectorsPerClusterShift,
		Clusters:    b.ClusterCount,
	}
}

// active is the number of the FAT and the bitmap that are in use.
func (b *bootSector) active() uint8 { return uint8(b.VolumeFlags&activeFat) % b.NumberOfFats }

func (b *bootSector) table() heap.Area {
	size := b.bytes(b.FatLength)
	return heap.Area{Start: b.bytes(b.FatOffset) + int64(b.active())*size, Size: size, BlockSize: heap.BlockSize}
}

// fieldOutOfRange names the first field that would make structures overlap or overflow, if any does.
func (b *bootSector) fieldOutOfRange() string {
	switch g := b.geometry(); {
	case b.SectorsPerClusterShift > maxClusterShift-b.BytesPerSectorShift:
		return "cluster size"
	case b.NumberOfFats != 1 && b.NumberOfFats != 2:
		return "number of FATs"
	case b.VolumeLength > math.MaxInt64>>b.BytesPerSectorShift:
		return "length"
	case b.FatOffset < 2*regionSectors, b.bytes(b.FatOffset)+int64(b.NumberOfFats)*b.bytes(b.FatLength) > g.DataStart:
		return "FAT's place"
	case int64(g.Clusters) > min(heap.ExFAT.MaxClusters(), b.bytes(b.FatLength)/4-int64(heap.First)), g.Data().End() > b.size():
		return "count of clusters"
	case !g.Holds(b.FirstClusterOfRootDirectory):
		return "root cluster"
	}
	return ""
}
