package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/volume"
)

var fatEngines = []*engine{{
	open: func(region *disk.Region, o Options) (volume.Volume, error) {
		return asVolume(fat.Open(region, o.fat()))
	},
}}

func (o Options) fat() fat.Options { return fat.Options{CodePage: o.CodePage, Location: o.Location} }
