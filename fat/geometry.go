package fat

import (
	"math/bits"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

// geometry says where everything is. All sizes are in bytes.
type geometry struct {
	// Its clusters are those of the data area that the FAT can describe.
	heap.Geometry
	// excessClusters counts those that it cannot. As on Linux, they go unused.
	excessClusters int64
	// widthInDoubt means that the formatter seems to have meant another size of entry.
	widthInDoubt        bool
	size                int64
	firstFAT, fixedRoot heap.Area
}

// geometry lays the volume out, or reports that no FAT volume can have these parameters.
func (p parameters) geometry() (g geometry, ok bool) {
	sector, maxSector := p.bytesPerSector, int64(maxSectorSize)
	if p.isAtari {
		maxSector = maxAtariSectorSize
	}
	if !isPowerOfTwo(sector) || sector < minSectorSize || sector > maxSector || !isPowerOfTwo(p.sectorsPerCluster) ||
		p.reservedSectors == 0 || p.fatCount == 0 || p.fatSectors == 0 || !p.media.valid() ||
		!p.isFAT32 && p.rootEntries == 0 {
		return g, false
	}
	g.size = p.totalSectors * sector
	g.ClusterSize = p.sectorsPerCluster * sector
	g.firstFAT = heap.Area{Start: p.reservedSectors * sector, Size: p.fatSectors * sector, BlockSize: heap.BlockSize}
	g.fixedRoot = heap.Area{Start: g.fat(p.fatCount).Start, Size: heap.DivideUp(p.rootEntries*entrySize, sector) * sector, BlockSize: heap.BlockSize}
	g.DataStart = g.fixedRoot.End()

	clusters := (g.size - g.DataStart) / g.ClusterSize
	described := func(w heap.Width) int64 { return g.firstFAT.Size*8/w.Bits() - int64(heap.First) }
	switch {
	case clusters <= 0:
		return g, false
	case p.isFAT32:
		g.Width = heap.FAT32
	case clusters > heap.FAT12.MaxClusters(), p.isAtariHardDisk() && described(heap.FAT16) >= clusters:
		g.Width = heap.FAT16
	default:
		g.Width = heap.FAT12
	}
	g.Clusters = uint32(min(clusters, described(g.Width), g.Width.MaxClusters()))
	g.excessClusters = clusters - int64(g.Clusters)
	couldBeFAT12 := clusters <= int64(heap.FAT12.Mask()) && described(heap.FAT12) >= clusters
	g.widthInDoubt = g.excessClusters > 0 && (couldBeFAT12 || described(g.Width) > g.Width.MaxClusters())
	return g, true
}

// isAtariHardDisk tells the volumes on which TOS uses FAT16, however few the clusters, from floppies.
func (p parameters) isAtariHardDisk() bool {
	const fixedDisk = 0xF8
	switch p.totalSectors {
	case 720, 1440, 2400, 2880, 5760:
		return false
	}
	return p.isAtari && p.media == fixedDisk
}

// fat returns one copy of the FAT, counting from zero.
func (g *geometry) fat(index int64) heap.Area {
	a := g.firstFAT
	a.Start += index * a.Size
	return a
}

func isPowerOfTwo(n int64) bool { return bits.OnesCount64(uint64(n)) == 1 }
