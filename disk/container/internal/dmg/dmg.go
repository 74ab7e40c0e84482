// Package dmg reads Apple's disk images in place. Their format, UDIF, has no specification. A trailer points at a
// property list, whose "blkx" resources are tables of chunks, each a run of sectors that is compressed by itself.
package dmg

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads UDIF.
var Driver = driver.Driver{MatchTrailer: matchTrailer, Extensions: []string{".dmg"}, Open: open}

var be = binary.BigEndian

const (
	sectorSize = 512
	maxSectors = math.MaxInt64 / sectorSize / 4
	// maxTablesSize admits over two million chunks, which hdiutil makes of 1 MiB at most.
	maxTablesSize = 128 << 20
	// maxChunkSize is also QEMU's limit.
	maxChunkSize = disk.MaxDecompressedSize
)

// trailer is the "koly" block.
type trailer struct {
	Signature                      [4]byte
	Version, HeaderSize            uint32
	_                              [12]byte
	DataOffset, DataLength         uint64
	ResourceOffset, ResourceLength uint64
	SegmentNumber, SegmentCount    uint32
	_                              [152]byte
	XMLOffset, XMLLength           uint64
	_                              [260]byte
	SectorCount                    uint64
}

// tableHeader starts a "mish" block, which maps one partition or one gap between them.
type tableHeader struct {
	Signature                            [4]byte
	Version                              uint32
	FirstSector, SectorCount, DataOffset uint64
	_                                    [168]byte
	ChunkCount                           uint32
}

const tableEntrySize = 40

// tableEntry counts sectors and offsets from those of its table.
type tableEntry struct {
	Type                                     chunkType
	_                                        uint32
	FirstSector, SectorCount, Offset, Length uint64
}

type chunkType uint32

const (
	zeroChunk    chunkType = 0
	rawChunk     chunkType = 1
	ignoredChunk chunkType = 2 // the file system's free space
	adcChunk     chunkType = 0x80000004
	zlibChunk    chunkType = 0x80000005
	bzip2Chunk   chunkType = 0x80000006
	lzfseChunk   chunkType = 0x80000007
	xzChunk      chunkType = 0x80000008
	commentChunk chunkType = 0x7FFFFFFE
	lastChunk    chunkType = 0xFFFFFFFF
)

// tables places the property list, or the resource fork that images older than Mac OS X 10.2 have instead.
func (t *trailer) tables() (offset, length uint64) {
	if t.XMLLength == 0 && t.ResourceLength != 0 {
		return t.ResourceOffset, t.ResourceLength
	}
	return t.XMLOffset, t.XMLLength
}

// matchTrailer wants the trailer to describe this very file, and not one that is stored at a disk's end.
func matchTrailer(raw []byte, fileSize int64) bool {
	const roomForCodeSignature = 1 << 20
	var t trailer
	if _, err := binary.Decode(raw, be, &t); err != nil {
		return false
	}
	end := max(t.XMLOffset+t.XMLLength, t.ResourceOffset+t.ResourceLength, t.DataOffset+t.DataLength)
	return string(t.Signature[:]) == "koly" && t.HeaderSize == driver.TrailerSize &&
		(uint64(fileSize)-(t.XMLOffset+t.XMLLength) < roomForCodeSignature || uint64(fileSize)-end < roomForCodeSignature)
}

func open(file driver.File) (disk.Device, error) {
	raw := make([]byte, driver.TrailerSize)
	if err := file.ReadFull(raw, max(0, file.Size()-driver.TrailerSize)); err != nil {
		return nil, err
	}
	var t trailer
	_, _ = binary.Decode(raw, be, &t)
	tables, err := readTables(file, &t)
	if err != nil {
		return nil, err
	}
	m := &image{file: file, size: int64(t.SectorCount) * sectorSize}
	for _, table := range tables {
		if err := m.addTable(table, t.DataOffset); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(m.chunks, func(a, b chunk) int { return cmp.Compare(a.start, b.start) })
	for i := 1; i < len(m.chunks); i++ {
		if m.chunks[i].start < m.chunks[i-1].end() {
			return nil, driver.Damaged("two chunks hold byte %d", m.chunks[i].start)
		}
	}
	if m.size == 0 {
		return nil, driver.Damaged("it has no sectors")
	}
	return m, nil
}

func readTables(file driver.File, t *trailer) (tables [][]byte, err error) {
	offset, length := t.tables()
	switch size := uint64(file.Size()); {
	case t.SegmentCount > 1:
		return nil, driver.Unsupported("several segments")
	case offset > size, length > size-offset, t.DataOffset > size, t.SectorCount > maxSectors:
		return nil, driver.Damaged("its trailer has impossible sizes")
	case length > maxTablesSize:
		return nil, driver.Unsupported("tables of more than %d MiB", maxTablesSize>>20)
	}
	raw := make([]byte, length)
	if err := file.ReadFull(raw, int64(offset)); err != nil {
		return nil, err
	}
	if t.XMLLength == 0 {
		tables = tablesInResourceFork(raw)
	} else if tables, err = tablesInPropertyList(raw); err != nil {
		return nil, driver.Damaged("its property list: %w", err)
	}
	if len(tables) == 0 {
		return nil, driver.Damaged("it has no table of chunks")
	}
	return tables, nil
}

// addTable leaves where a chunk is stored to be checked when it is read, so that the others can be.
func (m *image) addTable(table []byte, dataOffset uint64) error {
	var h tableHeader
	n, err := binary.Decode(table, be, &h)
	if err != nil || string(h.Signature[:]) != "mish" || int64(h.ChunkCount) > int64(len(table)-n)/tableEntrySize || h.FirstSector > maxSectors {
		return driver.Damaged("a table of chunks is malformed")
	}
	entries := make([]tableEntry, h.ChunkCount)
	_, _ = binary.Decode(table[n:], be, entries)
	for _, e := range entries {
		if e.Type == commentChunk || e.Type == lastChunk || e.SectorCount == 0 {
			continue
		}
		if max(e.FirstSector, e.SectorCount) > maxSectors {
			return driver.Damaged("a chunk has an impossible place")
		}
		c := chunk{
			kind: e.Type, start: int64(h.FirstSector+e.FirstSector) * sectorSize, size: int64(e.SectorCount) * sectorSize,
			packedAt: int64(dataOffset + h.DataOffset + e.Offset), packedSize: int64(e.Length),
		}
		switch m.size = max(m.size, c.end()); {
		case c.kind == zeroChunk, c.kind == ignoredChunk:
			continue
		case c.kind != rawChunk && decoders[c.kind] == nil:
			return driver.Unsupported("chunks of type %#x", uint32(c.kind))
		case c.kind != rawChunk && c.size > maxChunkSize:
			return driver.Unsupported("compressed chunks of more than %d MiB", maxChunkSize>>20)
		}
		m.chunks = append(m.chunks, c)
	}
	return nil
}
