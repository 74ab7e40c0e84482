package dmg

import (
	"sort"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// image is the disk in a file.
type image struct {
	file driver.File
	size int64
	// chunks are in order, and do not overlap. All between them is zero.
	chunks []chunk
	// last serves sequential reads of chunks that are too large for the cache.
	last atomic.Pointer[expandedChunk]
}

// chunk has start and size on the disk, and packedAt and packedSize in the file.
type chunk struct {
	kind                 chunkType
	start, size          int64
	packedAt, packedSize int64
}

func (c *chunk) end() int64 { return c.start + c.size }

type expandedChunk struct {
	start int64
	data  []byte
}

func (m *image) Size() int64 { return m.size }

// from returns the chunks that end after off.
func (m *image) from(off int64) []chunk {
	return m.chunks[sort.Search(len(m.chunks), func(i int) bool { return m.chunks[i].end() > off }):]
}

func (m *image) NextData(off int64) int64 {
	if chunks := m.from(off); len(chunks) > 0 {
		return max(off, chunks[0].start)
	}
	return max(off, m.size)
}

func (m *image) ReadAt(p []byte, off int64) (int, error) {
	p, end := sparse.Clip(p, off, m.size)
	for done := 0; done < len(p); {
		rest, at := p[done:], off+int64(done)
		if zeros := int(min(m.NextData(at)-at, int64(len(rest)))); zeros > 0 {
			clear(rest[:zeros])
			done += zeros
			continue
		}
		c := &m.from(at)[0]
		rest = rest[:min(c.end()-at, int64(len(rest)))]
		if err := m.readChunk(c, rest, at-c.start); err != nil {
			return done, err
		}
		done += len(rest)
	}
	return len(p), end
}

// readChunk caches only chunks that are read in parts, so that a long read evicts nothing.
func (m *image) readChunk(c *chunk, p []byte, within int64) error {
	switch {
	case c.packedAt < 0, c.packedSize < 0, c.packedSize > m.file.Size()-c.packedAt,
		c.kind == rawChunk && within+int64(len(p)) > c.packedSize, c.kind != rawChunk && c.packedSize > 2*maxChunkSize:
		return driver.Damaged("the chunk for byte %d is not in the file", c.start)
	case c.kind == rawChunk:
		return m.file.ReadFull(p, c.packedAt+within)
	case int64(len(p)) == c.size:
		return m.expand(c, p)
	}
	last := m.last.Load()
	if last == nil || last.start != c.start {
		data, err := m.file.Cached.Decompressed(c.packedAt, int(c.size), func(into []byte) error { return m.expand(c, into) })
		if err != nil {
			return err
		}
		last = &expandedChunk{c.start, data}
		m.last.Store(last)
	}
	copy(p, last.data[within:])
	return nil
}

func (m *image) expand(c *chunk, into []byte) error {
	packed := make([]byte, c.packedSize)
	if err := m.file.ReadFull(packed, c.packedAt); err != nil {
		return err
	}
	if err := decoders[c.kind](into, packed); err != nil {
		return driver.Damaged("the chunk at %d: %w", c.packedAt, err)
	}
	return nil
}
