package disk

import (
	"sync"
	"sync/atomic"
)

// DefaultCacheSize is the budget of a cache whose size nobody chose.
const DefaultCacheSize = 64 << 20

const (
	shardBits = 4
	// entryOverhead approximates what the map and the list spend on each block.
	entryOverhead = 128
)

type regionID uint64

type blockKey struct {
	region regionID
	offset int64
}

// Cache holds metadata blocks within a fixed budget, dropping the least recently used first.
type Cache struct {
	shards  [1 << shardBits]shard
	regions atomic.Uint64
	// loading maps the key of each block that is being decompressed to a channel, which is then closed.
	loading sync.Map
}

// CacheStats is a snapshot of a cache's counters.
type CacheStats struct {
	Hits, Misses uint64
	// Bytes is the memory in use, bookkeeping included.
	Bytes int64
}

type shard struct {
	budget int64

	mu      sync.Mutex // guards all below
	entries map[blockKey]*entry
	recent  entry // the sentinel of a ring; next is the most recently used
	stats   CacheStats
}

type entry struct {
	key        blockKey
	data       []byte
	prev, next *entry
}

// NewCache makes a cache that holds at most budget bytes.
func NewCache(budget int64) *Cache {
	c := new(Cache)
	for i := range c.shards {
		s := &c.shards[i]
		s.budget = budget >> shardBits
		s.entries = make(map[blockKey]*entry)
		s.recent.prev, s.recent.next = &s.recent, &s.recent
	}
	return c
}

// Budget is what the cache was made with.
func (c *Cache) Budget() int64 { return c.shards[0].budget << shardBits }

// Stats returns the counters.
func (c *Cache) Stats() CacheStats {
	var total CacheStats
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		total.Hits += s.stats.Hits
		total.Misses += s.stats.Misses
		total.Bytes += s.stats.Bytes
		s.mu.Unlock()
	}
	return total
}

func (c *Cache) newRegionID() regionID { return regionID(c.regions.Add(1)) }

func (c *Cache) shard(key blockKey) *shard {
	// Fibonacci hashing spreads offsets that are multiples of a power of two.
	const golden = 0x9E3779B97F4A7C15
	return &c.shards[(uint64(key.offset)>>9+uint64(key.region))*golden>>(64-shardBits)]
}

func (c *Cache) get(key blockKey) []byte {
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	// A few blocks, such as the allocation tables' heads, are wanted by nearly every call.
	if e := s.recent.next; e.key == key && e.data != nil {
		s.stats.Hits++
		return e.data
	}
	e := s.entries[key]
	if e == nil {
		s.stats.Misses++
		return nil
	}
	s.stats.Hits++
	e.unlink()
	e.linkAfter(&s.recent)
	return e.data
}

func (c *Cache) put(key blockKey, data []byte) {
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entries[key]
	if e == nil {
		e = &entry{key: key}
		s.entries[key] = e
	} else {
		e.unlink()
		s.stats.Bytes -= e.cost()
	}
	e.data = data
	e.linkAfter(&s.recent)
	s.stats.Bytes += e.cost()
	for s.stats.Bytes > max(s.budget, 0) {
		s.remove(s.recent.prev)
	}
}

func (s *shard) remove(e *entry) {
	e.unlink()
	delete(s.entries, e.key)
	s.stats.Bytes -= e.cost()
}

func (e *entry) cost() int64 { return int64(len(e.data)) + entryOverhead }

func (e *entry) unlink() { e.prev.next, e.next.prev = e.next, e.prev }

func (e *entry) linkAfter(at *entry) {
	e.prev, e.next = at, at.next
	e.prev.next, e.next.prev = e, e
}
