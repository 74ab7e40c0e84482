package adapter

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// A hybrid image is a disc with a partition table in its system area. A stick that once held one keeps the
// disc's descriptors when it is partitioned anew, so the two are told apart by where the disc's files lie.

const (
	discFolder = "disc"
	// discPosition puts the disc after every partition.
	discPosition = 1<<16 - 1
	discSector   = 2048
	// maxPadding is how far a table may round up a partition that ends with the disc.
	maxPadding = 1 << 20
	// maxDiscEntries bounds the walk of a disc.
	maxDiscEntries = 1 << 19
)

// position orders the folder's entries, and is never zero.
func (p Partition) position() int {
	if p.Number == wholeDisk {
		return discPosition
	}
	return p.Number
}

func (s survey) isHybrid(whole verdict, verdicts []verdict) bool {
	var partitions []Partition
	for _, v := range verdicts {
		partitions = append(partitions, v.Partition)
	}
	return whole.Volume != nil && whole.traits.Has(probe.Disc) && !s.isOverwritten(whole.Partition, partitions)
}

// isOverwritten reports whether a partition has been put to use on top of a disc's files.
func (m *Image) isOverwritten(disc Partition, partitions []Partition) bool {
	if disc.Volume == nil {
		return false
	}
	usage, err := disc.Volume.Usage()
	end := disc.Start + usage.TotalBytes
	suspects := slices.DeleteFunc(slices.Clone(partitions), func(p Partition) bool {
		return p.Start <= disc.Start || p.Start >= end || sharesFiles(disc, p, end) || !p.identified() && m.looksUnused(p)
	})
	if err != nil || len(suspects) == 0 {
		return false
	}
	// No hybrid is made of a volume with room to spare.
	if usage.FreeBytes > 0 {
		return true
	}
	isFile, isHit := make([]bool, len(suspects)), make([]bool, len(suspects))
	isDamaged := eachStoredExtent(disc.Volume, func(e volume.Extent) {
		start := disc.Start + e.DiskOffset
		for i, p := range suspects {
			// A boot image is both a file and a partition. Other entries of a hybrid's table only fill the gaps.
			isFile[i] = isFile[i] || start == p.Start && e.Length+discSector > p.Size
			isHit[i] = isHit[i] || start+e.Length > p.Start && (start < p.Start || p.identified() && start > p.Start && start < p.Start+p.Size)
		}
	})
	for i, p := range suspects {
		if !isFile[i] && (isHit[i] || isDamaged && p.identified()) {
			return true
		}
	}
	return false
}

// sharesFiles finds a partition that is another view of the disc: its own tree with other addresses, or
// the one that Macs boot from.
func sharesFiles(disc, p Partition, end int64) bool {
	if p.Volume != nil && p.format == disc.format {
		return p.Volume.Info().UUID == disc.Volume.Info().UUID
	}
	return p.identified() && strings.HasPrefix(p.formatName(), "HFS") && p.Start+p.Size <= end+maxPadding
}

// eachStoredExtent visits the data of all files, and reports whether it met damage.
func eachStoredExtent(v volume.Volume, visit func(volume.Extent)) (isDamaged bool) {
	note := func(err error) { isDamaged = isDamaged || errors.As(err, new(*volume.CorruptError)) }
	seen, left := map[volume.Ref]bool{v.Root(): true}, maxDiscEntries
	for queue := []volume.Ref{v.Root()}; len(queue) > 0 && left > 0; queue = queue[1:] {
		var files []volume.Ref
		note(v.List(queue[0], 0, volume.WithAttrs, func(e *volume.Entry) bool {
			switch note(e.AttrErr); {
			case e.AttrErr != nil || seen[e.Attr.Ref]:
			case e.Attr.Type == volume.Directory:
				queue, seen[e.Attr.Ref] = append(queue, e.Attr.Ref), true
			case e.Attr.Type == volume.Regular:
				files = append(files, e.Attr.Ref)
			}
			left--
			return left > 0
		}))
		for _, file := range files {
			note(v.Map(file, 0, math.MaxInt64, func(e volume.Extent) bool {
				if e.Kind == volume.Stored {
					visit(e)
				}
				left--
				return left > 0
			}))
		}
	}
	return isDamaged
}
