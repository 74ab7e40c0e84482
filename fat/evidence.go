package fat

import (
	"bytes"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// FAT has no magic number. Where the parameter block or the media byte is missing, the tables and the
// root must show that this is a volume.

const (
	// maxDOS1Image allows for a floppy that was imaged in a drive of a larger format.
	maxDOS1Image = 720 << 10
	// formatFiller is what a floppy's sectors hold until they are first written.
	formatFiller = 0xF6
)

// readUncached returns nil for bytes that are not there. It bypasses the cache, because the region may
// be another engine's to cut into blocks.
func readUncached(region *disk.Region, off, size int64) ([]byte, error) {
	data := make([]byte, size)
	if _, err := region.ReadAt(data, off); heap.IsMissing(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return data, nil
}

// probeDOS1 has no parameter block to go by, and its media byte may be FF, which any file can hold.
func probeDOS1(region *disk.Region) (parameters, error) {
	if region.Size() > maxDOS1Image {
		return parameters{}, volume.ErrUnrecognised
	}
	for _, p := range dos1Formats {
		if found, err := p.isDOS1(region); err != nil || found && !probe.Occupied(region) {
			return p, err
		}
	}
	return parameters{}, volume.ErrUnrecognised
}

func (p parameters) isDOS1(region *disk.Region) (bool, error) {
	g, _ := p.geometry()
	anyInRange := false
	for index := range p.fatCount {
		table, err := readUncached(region, g.fat(index).Start, g.firstFAT.Size)
		if table == nil || g.mediaIn(table) != p.media {
			return false, err
		}
		anyInRange = anyInRange || g.linksAreInRange(table)
	}
	root, err := p.sampleRoot(region, &g)
	return anyInRange && (root.isDirectory() || root.isBlank() && region.Present() >= g.size), err
}

// mediaIn returns the media byte in FAT[0], or zero if the table does not start as a FAT does. It need
// not equal BPB_Media: devices disagree with themselves, and work all the same.
func (g *geometry) mediaIn(table []byte) media {
	const mediaBits = 0xFF
	if first := g.Width.Decode(heap.MediaEntry, table); first|mediaBits == g.Width.Mask() {
		return media(first)
	}
	return 0
}

// linksAreInRange reports whether each entry in the start of a table is free, a cluster or a mark.
func (g *geometry) linksAreInRange(table []byte) bool {
	const marks = 0xF
	for c := heap.First; g.Holds(c) && int64(c+1)*g.Width.Bits() <= int64(len(table))*8; c++ {
		if next := g.Width.Decode(c, table[int64(c)*g.Width.Bits()/8:]); next != 0 && !g.Holds(next) && next|marks != g.Width.Mask() {
			return false
		}
	}
	return true
}

// isTableWithoutMedia recognises a FAT whose first entry is no media byte, which Linux does not look at.
// Atari TOS writes F7 or zero there. With any other value, an empty root is too little to go by.
func (p parameters) isTableWithoutMedia(region *disk.Region, g *geometry, table []byte) (bool, error) {
	const lowestMedia = 0xF0
	root, err := p.sampleRoot(region, g)
	return g.linksAreInRange(table) && (root.isDirectory() || root.isBlank() && (table[0] == 0 || table[0] >= lowestMedia)), err
}

// sameLinks compares the starts of two tables, apart from the two reserved entries.
func (g *geometry) sameLinks(a, b []byte) bool {
	reserved := int64(heap.First) * g.Width.Bits() / 8
	return len(a) == len(b) && bytes.Equal(a[reserved:], b[reserved:])
}

// rootSample counts the used slots in the root's first sector.
type rootSample struct {
	present        bool
	likely, absurd int
}

func (s rootSample) isDirectory() bool { return s.likely > s.absurd }
func (s rootSample) isBlank() bool     { return s.present && s.likely+s.absurd == 0 }

func (p parameters) sampleRoot(region *disk.Region, g *geometry) (rootSample, error) {
	start := g.fixedRoot.Start
	if p.isFAT32 && g.Holds(p.rootCluster) {
		start = g.Offset(p.rootCluster)
	}
	sector, err := readUncached(region, start, minSectorSize)
	s := rootSample{present: sector != nil}
	for raw := range slices.Chunk(sector, entrySize) {
		switch e := (*entry)(raw); {
		case e.isEnd():
			return s, nil
		case g.isLikely(e):
			s.likely++
		case !e.isFree() && e[dirName] != formatFiller:
			s.absurd++
		}
	}
	return s, err
}

func (g *geometry) isLikely(e *entry) bool {
	if e.attributes() == attrLongName {
		return le.Uint16(e[dirFstClusLO:]) == 0
	}
	name, first := e.name().unescaped(), e.firstCluster(g.Width)
	return e.attributes()&^attrLongNameMask == 0 && slices.Min(name[:]) >= ' ' && (first == 0 || g.Holds(first)) && e.size() <= g.size
}
