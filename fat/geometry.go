package fat

import "math/bits"

// metadataBlockSize is the most metadata that is read and cached in one piece.
const metadataBlockSize = 4096

// area is a range of the volume, cut into blocks from its own start.
type area struct {
	start, size int64
	blockSize   int64 // a power of two
}

func (a area) end() int64 { return a.start + a.size }

// geometry says where everything is. All sizes are in bytes.
type geometry struct {
	width       width
	size        int64
	clusterSize int64
	// clusters counts those of the data area that the FAT can describe.
	clusters uint32
	// excessClusters counts those that it cannot, which a sound volume does not have.
	excessClusters int64

	firstFAT, fixedRoot, data area
	fixedRootSlots            slot
	// rootCluster is zero unless the root is a chain, as it is on FAT32.
	rootCluster cluster
}

// geometry lays the volume out, or reports that no FAT volume can have these parameters.
func (p parameters) geometry() (g geometry, ok bool) {
	sector := p.bytesPerSector
	if !isPowerOfTwo(sector) || sector < minSectorSize || sector > maxSectorSize || !isPowerOfTwo(p.sectorsPerCluster) ||
		p.reservedSectors == 0 || p.fatCount == 0 || p.fatSectors == 0 || !p.media.valid() ||
		!p.isFAT32 && p.rootEntries == 0 {
		return g, false
	}
	g.size = p.totalSectors * sector
	g.clusterSize = p.sectorsPerCluster * sector
	g.firstFAT = area{p.reservedSectors * sector, p.fatSectors * sector, metadataBlockSize}
	g.fixedRoot = area{g.fat(p.fatCount).start, divideUp(p.rootEntries*entrySize, sector) * sector, metadataBlockSize}
	g.fixedRootSlots = slot(p.rootEntries)
	g.rootCluster = p.rootCluster

	clusters := (g.size - g.fixedRoot.end()) / g.clusterSize
	switch {
	case clusters <= 0:
		return g, false
	case p.isFAT32:
		g.width = fat32
	case clusters <= fat12.maxClusters():
		g.width = fat12
	default:
		g.width = fat16
	}
	described := g.firstFAT.size*8/int64(g.width) - int64(firstCluster)
	g.clusters = uint32(min(clusters, described, g.width.maxClusters()))
	g.excessClusters = clusters - int64(g.clusters)
	g.data = area{g.fixedRoot.end(), g.bytesIn(g.clusters), min(g.clusterSize, metadataBlockSize)}
	return g, true
}

// fat returns one copy of the FAT, counting from zero.
func (g *geometry) fat(index int64) area {
	a := g.firstFAT
	a.start += index * a.size
	return a
}

func (g *geometry) holds(c cluster) bool {
	return c >= firstCluster && uint32(c-firstCluster) < g.clusters
}

func (g *geometry) clusterOffset(c cluster) int64 {
	return g.data.start + g.bytesIn(uint32(c-firstCluster))
}

func (g *geometry) bytesIn(clusters uint32) int64 { return int64(clusters) * g.clusterSize }

func (g *geometry) clustersFor(size int64) uint32 { return uint32(divideUp(size, g.clusterSize)) }

func divideUp(n, unit int64) int64 { return (n + unit - 1) / unit }

func isPowerOfTwo(n int64) bool { return bits.OnesCount64(uint64(n)) == 1 }
