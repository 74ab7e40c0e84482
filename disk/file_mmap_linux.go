package disk

import (
	"math/bits"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxMapped bounds what the mapping adds to the process's resident size and its page tables.
	maxMapped = 32 << 20
	// missBackoff is how much is copied instead after a miss. Only copying keeps the host reading ahead.
	missBackoff = 64 << 20
	// beyondEnd is further from a file's end than the host's cache ever reaches.
	beyondEnd = 64 << 20
)

// mapping shows the host's cache of an image file. It is made on first use.
type mapping struct {
	once sync.Once
	// mu keeps the memory from being unmapped while a zero-copy read uses it.
	mu     sync.RWMutex
	memory []byte
	// mapped counts up to maxMapped, and backoff down from missBackoff.
	mapped, backoff atomic.Int64
}

func (m *mapping) open(file *os.File, size int64) {
	raw, err := file.SyscallConn()
	if err != nil || bits.UintSize < 64 {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		m.memory, _ = unix.Mmap(int(fd), 0, int(size+beyondEnd), unix.PROT_READ, unix.MAP_SHARED)
	})
	// A fault must not read ahead, which could wait for the disk. And of a file that the user may not
	// write, Linux says that every page is cached.
	if m.memory != nil && (unix.Madvise(m.memory, unix.MADV_RANDOM) != nil || m.isCached(Range{size + beyondEnd - 1, 1})) {
		m.unmap()
	}
}

func (m *mapping) isCached(r Range) bool {
	var states [256]byte
	page := int64(os.Getpagesize())
	for at := r.Offset &^ (page - 1); at < r.End(); at += page * int64(len(states)) {
		length := min(r.End()-at, page*int64(len(states)))
		_, _, errno := unix.RawSyscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&m.memory[at])), uintptr(length), uintptr(unsafe.Pointer(&states)))
		for _, state := range states[:(length+page-1)/page] {
			if errno != 0 || state&1 == 0 {
				return false
			}
		}
	}
	return true
}

// readZeroCopy is [Region.Lend] for ranges that lie within the file once start is added.
func (f *File) readZeroCopy(start int64, ranges []Range, use func([][]byte)) bool {
	m := &f.mapping
	if f.IsDevice() || f.checkRead() != nil {
		return false
	}
	m.once.Do(func() { m.open(f.file, f.size) })
	m.mu.RLock()
	defer m.mu.RUnlock()
	var total int64
	for _, r := range ranges {
		total += r.Length
	}
	if m.memory == nil || m.backoff.Load() > 0 && m.backoff.Add(-total) > 0 {
		return false
	}
	pieces := make([][]byte, len(ranges))
	for i, r := range ranges {
		if r.Offset += start; !m.isCached(r) {
			m.backoff.Store(missBackoff)
			return false
		}
		pieces[i] = m.memory[r.Offset:r.End()]
	}
	use(pieces)
	if m.mapped.Add(total) > maxMapped {
		m.mapped.Store(0)
		_ = unix.Madvise(m.memory, unix.MADV_DONTNEED) // The pages stay in the host's cache.
	}
	return true
}

func (m *mapping) close() {
	m.once.Do(func() {})
	m.unmap()
}

func (m *mapping) unmap() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.memory != nil {
		_ = unix.Munmap(m.memory)
	}
	m.memory = nil
}
