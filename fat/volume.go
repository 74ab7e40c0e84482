package fat

import (
	"cmp"
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/memo"
	"github.com/imgnfs/imgnfs/volume"
)

// What each volume may spend on remembering, in bytes.
const (
	chainBudget     = 16 << 20
	directoryBudget = 8 << 20
	nameBudget      = 32 << 20
)

// Options supplies what a FAT volume does not record about itself.
type Options struct {
	// CodePage is the encoding of short names and the label.
	CodePage CodePage
	// Location is the time zone of the stored times. Nil means [time.Local].
	Location *time.Location
}

// Volume is a FAT12, FAT16 or FAT32 file system.
type Volume struct {
	region *disk.Region
	geometry
	// table is the copy of the FAT that is read.
	table    area
	charset  charset
	location *time.Location
	info     volume.Info

	chains      *memo.Cache[chainKey, *chain]
	directories *memo.Cache[directoryID, *directory]
	names       *memo.Cache[directoryID, *nameIndex]
	strays      strays
	free        freeCount
}

var _ volume.Volume = (*Volume)(nil)

// Open reads the volume at the start of a region. It fails with [volume.ErrUnrecognised] if there
// is anything else, such as a partition table that has kept an old volume's parameters.
func Open(region *disk.Region, options Options) (*Volume, error) {
	charset, err := options.CodePage.charset()
	if err != nil {
		return nil, err
	}
	p, err := probe(region)
	if err != nil {
		return nil, err
	}
	g, _ := p.geometry()
	if p.version != 0 {
		return nil, &volume.UnsupportedError{What: fmt.Sprintf("FAT32 version %d.%d", p.version>>8, p.version&0xFF)}
	}
	if p.isFAT32 && !g.holds(g.rootCluster) {
		return nil, &volume.CorruptError{Structure: "the boot sector", Problem: fmt.Sprintf("its root cluster, %d, is out of range", g.rootCluster)}
	}
	index, err := chooseTable(region, p, &g)
	if err != nil {
		return nil, err
	}
	v := &Volume{
		region:      region,
		geometry:    g,
		table:       g.fat(index),
		charset:     charset,
		location:    cmp.Or(options.Location, time.Local),
		chains:      memo.New[chainKey, *chain](chainBudget),
		directories: memo.New[directoryID, *directory](directoryBudget),
		names:       memo.New[directoryID, *nameIndex](nameBudget),
	}
	if v.info, err = v.describe(p); err != nil {
		return nil, err
	}
	return v, nil
}
