// Package heap manages the clusters of a FAT or exFAT volume: their chains, and which are free.
//
// Reading is safe for concurrent use. An [Editor] needs the heap to itself.
package heap

import (
	"math"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/lru"
)

const (
	// BlockSize is the most metadata that is read and cached in one piece.
	BlockSize = 4096
	// SectorSize is the least.
	SectorSize = 512
)

// Share is so many eighths of the block cache's size, for a volume to spend on remembering. Chains get two,
// directories one and their names two.
func Share(region *disk.Region, eighths int) int {
	return int(min(region.CacheBudget(), math.MaxInt)/8) * eighths
}

// Area is a range of the volume, cut into blocks from its own start.
type Area struct {
	Start, Size int64
	BlockSize   int64 // a power of two
}

// End is the offset just past the area.
func (a Area) End() int64 { return a.Start + a.Size }

// Head is the area's first bytes, up to a limit.
func (a Area) Head(limit int64) disk.Range {
	return disk.Range{Offset: a.Start, Length: min(a.Size, limit)}
}

// Geometry says where the clusters are. Sizes are in bytes.
type Geometry struct {
	Width       Width
	DataStart   int64
	ClusterSize int64
	Clusters    uint32
}

// Data is the area of all clusters.
func (g *Geometry) Data() Area {
	return Area{g.DataStart, g.BytesIn(g.Clusters), min(g.ClusterSize, BlockSize)}
}

// Holds reports whether a cluster exists.
func (g *Geometry) Holds(c Cluster) bool { return c >= First && uint32(c-First) < g.Clusters }

// Offset is where a cluster starts.
func (g *Geometry) Offset(c Cluster) int64 { return g.DataStart + g.BytesIn(uint32(c-First)) }

// BytesIn is the size of some clusters.
func (g *Geometry) BytesIn(clusters uint32) int64 { return int64(clusters) * g.ClusterSize }

// ClustersFor counts the clusters that hold some bytes.
func (g *Geometry) ClustersFor(size int64) uint32 { return uint32(DivideUp(size, g.ClusterSize)) }

// DivideUp counts the units that hold n.
func DivideUp(n, unit int64) int64 { return (n + unit - 1) / unit }

// Heap is a volume's clusters. Its fields are set before it is shared.
type Heap struct {
	Geometry
	Region *disk.Region
	// Table is the FAT that is read, and Copies are all those that are written.
	Table  Area
	Copies []Area
	// Bitmap is exFAT's record of the clusters in use. Without one, the FAT is the record.
	// If it is empty, nothing is known to be free.
	Bitmap *Chain
	// Summarise, if set, is called after each change to the free space.
	Summarise func(*disk.Tx) error

	chains  *lru.Cache[Stream, *Chain]
	space   space
	orphans []Stream
}

// New makes a heap with one FAT.
func New(region *disk.Region, g Geometry, table Area) *Heap {
	h := &Heap{Geometry: g, Region: region, Table: table, Copies: []Area{table}, chains: lru.New[Stream, *Chain](Share(region, 2))}
	h.loadOrphans()
	return h
}

// Reset drops what the heap remembers, after changes were taken back.
func (h *Heap) Reset() {
	h.chains.Clear()
	h.space.stale = true
	h.loadOrphans()
}
