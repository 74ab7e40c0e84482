package adapter

import (
	"math"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// loosestLimits describes a folder to a client that applies its limits to everything below. That client
// must try whatever any partition allows, and may fold case only if all do.
func loosestLimits(image *Image, partitions []Partition) volume.Info {
	const links = volume.Symlinks | volume.HardLinks
	info := volume.Info{
		Features: volume.Owners | volume.FoldsCase, BlockSize: folderBlockSize,
		MaxNameLength: maxNameBytes, MaxFileID: folderRoot,
	}
	if image.IsDevice {
		// Clients ask once, as they mount, and the next card may hold anything.
		info.Features, info.TimeResolution = volume.Owners|links, 2*time.Second
		info.MaxLinks, info.MaxFileSize = math.MaxUint16, math.MaxInt64
	}
	for _, p := range partitions {
		own := p.Volume.Info()
		info.Features |= own.Features & links
		info.Features &^= ^own.Features & volume.FoldsCase
		info.MaxLinks, info.MaxFileSize = max(info.MaxLinks, own.MaxLinks), max(info.MaxFileSize, own.MaxFileSize)
		info.TimeResolution = max(info.TimeResolution, own.TimeResolution)
	}
	return info
}

// Usage adds up the partitions. It leaves out one that cannot be counted, which must not fail the mount
// of the others.
func (f *folder) Usage() (volume.Usage, error) {
	var sum volume.Usage
	for _, p := range f.partitions {
		if usage, err := p.Volume.Usage(); err == nil {
			sum.TotalBytes += usage.TotalBytes
			sum.FreeBytes += usage.FreeBytes
			sum.AvailableBytes += usage.AvailableBytes
			sum.TotalNodes += usage.TotalNodes
			sum.FreeNodes += usage.FreeNodes
		}
	}
	// df hides a file system of no size.
	sum.TotalBytes = max(sum.TotalBytes, folderBlockSize)
	return sum, nil
}
