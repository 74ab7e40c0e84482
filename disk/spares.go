package disk

import "sync"

// maxSpareBytes is more than the blocks of a busy commit.
const maxSpareBytes = 1 << 20

// spares are versions of blocks that nobody can reach any more. Each edit copies a whole block, and
// without them the garbage collector would cost as much as the engine.
type spares struct {
	mu     sync.Mutex // guards all below
	bySize map[int][][]byte
	bytes  int
}

// take returns storage with any contents.
func (s *spares) take(size int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	stack := s.bySize[size]
	if len(stack) == 0 {
		return make([]byte, size)
	}
	last := len(stack) - 1
	data := stack[last]
	stack[last], s.bySize[size], s.bytes = nil, stack[:last], s.bytes-size
	return data
}

func (s *spares) give(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(data) == 0 || s.bytes+len(data) > maxSpareBytes {
		return
	}
	if s.bySize == nil {
		s.bySize = make(map[int][][]byte)
	}
	s.bySize[len(data)], s.bytes = append(s.bySize[len(data)], data), s.bytes+len(data)
}
