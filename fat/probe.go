package fat

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// maxDOS1Image allows for a floppy that was imaged in a drive of a larger format.
const maxDOS1Image = 720 << 10

// recognise decides whether the region starts with a FAT volume, and returns its parameters.
//
// It asks for neither a jump nor 55 AA: old floppies lack them, and partition tables have both.
func recognise(region *disk.Region) (parameters, error) {
	if region.Present() < minSectorSize {
		return parameters{}, volume.ErrUnrecognised
	}
	var boot bootSector
	if _, err := region.ReadAt(boot[:], 0); err != nil {
		return parameters{}, err
	}
	p := boot.parameters()
	if probe.Partitioned(boot[:], p.hiddenSectors, region.Size()) {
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
		m, err := tableMedia(region, &g, index)
		if err != nil {
			return err
		}
		found = m.valid()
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

// probeDOS1 has only the media byte to go by, so it wants that in both FATs.
func probeDOS1(region *disk.Region) (parameters, error) {
	if region.Size() > maxDOS1Image {
		return parameters{}, volume.ErrUnrecognised
	}
	for _, p := range dos1Formats {
		g, _ := p.geometry()
		first, firstErr := tableMedia(region, &g, 0)
		second, secondErr := tableMedia(region, &g, 1)
		if err := errors.Join(firstErr, secondErr); err != nil || first == p.media && second == p.media {
			return p, err
		}
	}
	return parameters{}, volume.ErrUnrecognised
}

// tableMedia returns the media byte in FAT[0] of one copy, or zero if that does not start as a FAT
// does. It need not equal BPB_Media: devices disagree with themselves, and work all the same.
// The read bypasses the cache, because the region may be another engine's to cut into blocks.
func tableMedia(region *disk.Region, g *geometry, index int64) (media, error) {
	var sector [minSectorSize]byte
	if _, err := region.ReadAt(sector[:], g.fat(index).Start); heap.IsMissing(err) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	const mediaBits = 0xFF
	first := g.Width.Decode(heap.MediaEntry, sector[:])
	if first|mediaBits != g.Width.Mask() {
		return 0, nil
	}
	return media(first), nil
}

// chooseTable picks the FAT to read: the active one, or else the first mirror that looks whole.
func chooseTable(region *disk.Region, p parameters, g *geometry) (index int64, err error) {
	from, to := int64(0), p.fatCount
	if p.flags&noMirroring != 0 {
		from = int64(p.flags & activeFATMask)
		to = min(from+1, to)
	}
	for index := from; index < to; index++ {
		if m, err := tableMedia(region, g, index); err != nil || m.valid() {
			return index, err
		}
	}
	return 0, &volume.CorruptError{Structure: "the boot sector", Problem: fmt.Sprintf("its active FAT, number %d, is not there", from)}
}
