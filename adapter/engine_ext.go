package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/volume"
)

var extEngines = []*engine{{
	open: func(region *disk.Region, _ Options) (volume.Volume, error) {
		return asVolume(ext2.Open(region, ext2.Options{}))
	},
	openWritable: func(journal *disk.Journal, _ Options, write volume.WriteOptions) (volume.Writable, error) {
		return ext2.OpenWritable(journal, ext2.Options{}, write)
	},
}}
