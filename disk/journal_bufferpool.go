package disk

import "sync"

// maxPooledBytes is more than the blocks of a busy commit.
const maxPooledBytes = 1 << 20

// bufferPool reuses versions of blocks that nobody can reach any more. Each edit copies a whole block, and
// without it the garbage collector would cost as much as the engine.
type bufferPool struct {
	mu     sync.Mutex // guards all below
	bySize map[int][][]byte
	bytes  int
}

// get returns storage with any contents.
func (p *bufferPool) get(size int) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	stack := p.bySize[size]
	if len(stack) == 0 {
		return make([]byte, size)
	}
	last := len(stack) - 1
	data := stack[last]
	stack[last], p.bySize[size], p.bytes = nil, stack[:last], p.bytes-size
	return data
}

func (p *bufferPool) put(data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(data) == 0 || p.bytes+len(data) > maxPooledBytes {
		return
	}
	if p.bySize == nil {
		p.bySize = make(map[int][][]byte)
	}
	p.bySize[len(data)], p.bytes = append(p.bySize[len(data)], data), p.bytes+len(data)
}
