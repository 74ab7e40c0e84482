package rpc

import (
	"math/bits"
	"sync"
)

// A buffer of class n holds smallestClass<<n bytes and headroom, since payloads are powers of two.
const (
	smallestClass = 1 << 10
	classes       = 11
)

var bufferPools [classes]sync.Pool

// buffer is pooled storage. Its contents are whatever the last user left.
type buffer struct {
	data  []byte
	class int
}

func classOf(size int) int { return bits.Len(uint(max(size-headroom-1, 0) / smallestClass)) }

// bufferSize is the memory that a message takes.
func bufferSize(size int) int64 {
	return int64(max(size, smallestClass<<min(classOf(size), classes-1)+headroom))
}

// getBuffer returns storage for at least size bytes, which may be a little over MaxRecord.
func getBuffer(size int) *buffer {
	class := classOf(size)
	if class >= classes {
		return &buffer{data: make([]byte, size), class: class}
	}
	if b, ok := bufferPools[class].Get().(*buffer); ok {
		return b
	}
	return &buffer{data: make([]byte, smallestClass<<class+headroom), class: class}
}

// grow returns a buffer of at least size bytes that starts with kept, and releases b if that is
// another one.
func (b *buffer) grow(kept []byte, size int) *buffer {
	larger := b
	if size > len(b.data) {
		larger = getBuffer(size)
		defer b.release()
	}
	copy(larger.data, kept)
	return larger
}

func (b *buffer) release() {
	if b.class < classes {
		bufferPools[b.class].Put(b)
	}
}
