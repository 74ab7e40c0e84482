package fat

import (
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// recognise decides whether the region starts with a FAT volume, and returns its parameters.
//
// It asks for neither a jump nor 55 AA: old floppies lack them, and partition tables have both.
func recognise(region *disk.Region, ignoreTable bool) (parameters, error) {
	if region.Present() < minSectorSize {
		return parameters{}, volume.ErrUnrecognised
	}
	var boot bootSector
	if _, err := region.ReadAt(boot[:], 0); err != nil {
		return parameters{}, err
	}
	p := boot.parameters()
	if !ignoreTable && probe.Partitioned(boot[:], p.hiddenSectors, region.Size()) {
		return parameters{}, volume.ErrUnrecognised
	}
	err := p.check(region)
	if _, ok := p.geometry(); !ok {
		p, err = probeDOS1(region)
	}
	if _, corrupt := errors.AsType[*volume.CorruptError](err); corrupt || errors.Is(err, volume.ErrUnrecognised) {
		if backup, backupErr := probeBackup(region); !errors.Is(backupErr, volume.ErrUnrecognised) {
			return backup, backupErr
		}
	}
	return p, err
}

// check fails unless the region holds a volume with these parameters.
func (p parameters) check(region *disk.Region) error {
	g, ok := p.geometry()
	// One copy is enough: the other may be inactive or damaged.
	found := false
	for index := int64(0); ok && !found && index < p.fatCount; index++ {
		table, err := tableStart(region, &g, index)
		if table != nil {
			if found = g.mediaIn(table).valid(); !found {
				found, err = p.isTableWithoutMedia(region, &g, table)
			}
		}
		if err != nil {
			return err
		}
	}
	switch {
	case !found:
		return volume.ErrUnrecognised
	case p.version != 0:
		return &volume.UnsupportedError{What: fmt.Sprintf("FAT32 version %d.%d", p.version>>8, p.version&0xFF)}
	case p.isFAT32 && !g.Holds(p.rootCluster):
		return &volume.CorruptError{Structure: "the boot sector", Problem: fmt.Sprintf("its root cluster, %d, is out of range", p.rootCluster)}
	}
	_, err := chooseTable(region, p, &g)
	return err
}

// probeBackup looks for FAT32's copy of the boot sector, unless that has outlived a reformat.
func probeBackup(region *disk.Region) (parameters, error) {
	for size := int64(minSectorSize); size <= maxSectorSize && (backupSector+1)*size <= region.Present(); size *= 2 {
		var boot bootSector
		if _, err := region.ReadAt(boot[:], backupSector*size); err != nil {
			return parameters{}, err
		}
		p := boot.parameters()
		if p.isFAT32 && p.bytesPerSector == size && p.reservedSectors > backupSector && !probe.Occupied(region) {
			p.isBackup = true
			return p, p.check(region)
		}
	}
	return parameters{}, volume.ErrUnrecognised
}

// tableStart returns the first sector of one copy of the FAT, or nil if that is cut off.
func tableStart(region *disk.Region, g *geometry, index int64) ([]byte, error) {
	return readUncached(region, g.fat(index).Start, minSectorSize)
}

// chooseTable picks the FAT to read: the active one, or else the first mirror that looks whole.
func chooseTable(region *disk.Region, p parameters, g *geometry) (index int64, err error) {
	from, to := int64(0), p.fatCount
	if p.flags&noMirroring != 0 {
		from = int64(p.flags & activeFATMask)
		to = min(from+1, to)
	}
	var tables [][]byte
	for index := from; index < to; index++ {
		table, err := tableStart(region, g, index)
		if err != nil {
			return 0, err
		} else if table == nil {
			break
		}
		if tables = append(tables, table); !g.mediaIn(table).valid() {
			continue
		}
		if wiped := slices.Max(tables[0]) == 0; !wiped && g.sameLinks(tables[0], table) {
			return from, nil
		}
		return index, nil
	}
	for i, table := range tables {
		if ok, err := p.isTableWithoutMedia(region, g, table); ok || err != nil {
			return from + int64(i), err
		}
	}
	return 0, &volume.CorruptError{Structure: "the boot sector", Problem: fmt.Sprintf("its active FAT, number %d, is not there", from)}
}
