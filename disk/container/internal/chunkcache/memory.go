package chunkcache

import (
	"slices"

	"github.com/imgnfs/imgnfs/internal/capacity"
	"github.com/imgnfs/imgnfs/internal/inflate"
)

const (
	memoryBudget = 192 << 20
	// maxChunkInMemory leaves room for a file's data beside its metadata, so that they do not evict each other.
	maxChunkInMemory = memoryBudget / 3
)

// memoryChunks holds what the store could not take, the most recently used last.
type memoryChunks struct {
	chunks []memoryChunk
	bytes  int
}

type memoryChunk struct {
	number int
	data   []byte
}

func (m *memoryChunks) get(number int) []byte {
	i := slices.IndexFunc(m.chunks, func(c memoryChunk) bool { return c.number == number })
	if i < 0 {
		return nil
	}
	found := m.chunks[i]
	m.chunks = append(slices.Delete(m.chunks, i, i+1), found)
	return found.data
}

func (m *memoryChunks) add(number int, data []byte) {
	m.chunks, m.bytes = append(m.chunks, memoryChunk{number, data}), m.bytes+len(data)
	for m.bytes > capacity.Fit(memoryBudget) && len(m.chunks) > 1 {
		m.bytes -= len(m.chunks[0].data)
		m.chunks = slices.Delete(m.chunks, 0, 1)
	}
}

func (d *Disk) decodeToMemory(chunk span) ([]byte, error) {
	d.decodingToMemory.Lock()
	defer d.decodingToMemory.Unlock()
	decoder := d.source.Decode(d.lifetime, chunk.number)
	defer decoder.Close()
	data := make([]byte, chunk.end-chunk.start)
	if err := inflate.Exactly(data, decoder); err != nil {
		return nil, err
	}
	return data, nil
}
