package fat

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// maxDOS1Image allows for a floppy that was imaged in a drive of a larger format.
const maxDOS1Image = 720 << 10

// probe decides whether the region starts with a FAT volume, and returns its parameters.
//
// It asks for neither a jump nor 55 AA: old floppies lack them, and partition tables have both.
func probe(region *disk.Region) (parameters, error) {
	if region.Present() < minSectorSize {
		return parameters{}, volume.ErrUnrecognised
	}
	var boot bootSector
	if _, err := region.ReadAt(boot[:], 0); err != nil {
		return parameters{}, err
	}
	p := boot.parameters()
	if isPartitioned(&boot, p.hiddenSectors, region.Size()) {
		return parameters{}, volume.ErrUnrecognised
	}
	if g, ok := p.geometry(); ok {
		// One copy is enough: the other may be inactive or damaged.
		for index := range p.fatCount {
			if m, err := tableMedia(region, &g, index); err != nil || m.valid() {
				return p, err
			}
		}
		return parameters{}, volume.ErrUnrecognised
	}
	return probeDOS1(region)
}

// isPartitioned reports whether sector 0 holds a table of partitions that lie further on.
// Partitioning keeps the boot code, and with it an old parameter block. Even the old FAT survives,
// in the gap before the first partition, so only the table can tell.
func isPartitioned(boot *bootSector, hiddenSectors uint32, size int64) bool {
	table, ok := boot.partitionTable()
	if !ok {
		return false
	}
	found := false
	for _, e := range table {
		switch {
		case e.status&^mbrActive != 0:
			return false // code or text
		case e.kind == 0 || e.sectors == 0:
		case e.start == 0 || e.start == hiddenSectors:
			return false // formatters add an entry for the volume itself, to please firmware
		case int64(e.start)*minSectorSize < size:
			found = true
		}
	}
	return found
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
