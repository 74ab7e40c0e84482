package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/volume"
)

var fatEngines = []*engine{{
	open: func(region *disk.Region, o Options) (volume.Volume, error) {
		return fat.Open(region, o.fat())
	},
	openWritable: func(journal *disk.Journal, o Options, write volume.WriteOptions) (volume.Writable, error) {
		return fat.OpenWritable(journal, o.fat(), write)
	},
}, {
	open: func(region *disk.Region, o Options) (volume.Volume, error) {
		return exfat.Open(region, exfat.Options{Location: o.Location})
	},
	openWritable: func(journal *disk.Journal, o Options, write volume.WriteOptions) (volume.Writable, error) {
		return exfat.OpenWritable(journal, exfat.Options{Location: o.Location}, write)
	},
}}

func (o Options) fat() fat.Options { return fat.Options{CodePage: o.CodePage, Location: o.Location} }
