package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// engine opens one family of formats.
type engine struct {
	// open fails with volume.ErrUnrecognised for any other.
	open         func(*disk.Region, Options) (volume.Volume, error)
	openWritable func(*disk.Journal, Options, volume.WriteOptions) (volume.Writable, error)
}

// engines has FAT first: mke2fs clears a boot sector, but not every FAT formatter clears the place of
// ext's superblock.
var engines = slices.Concat(fatEngines, extEngines)

// asVolume keeps a nil pointer from becoming a non-nil interface.
func asVolume[V volume.Volume](v V, err error) (volume.Volume, error) {
	if err != nil {
		return nil, err
	}
	return v, nil
}
