package disk

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
)

const testBlock = 512

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// budgetFor is the budget with which each shard holds so many blocks.
func budgetFor(blocks int64) int64 { return blocks * (testBlock + entryOverhead) << shardBits }

// rivals returns keys that share a shard.
func rivals(c *Cache, count int) []blockKey {
	var keys []blockKey
	for key := (blockKey{}); len(keys) < count; key.offset += testBlock {
		if c.shard(key) == &c.shards[0] {
			keys = append(keys, key)
		}
	}
	return keys
}

func TestCacheDropsLeastRecentlyUsed(t *testing.T) {
	c := NewCache(budgetFor(3))
	keys, block := rivals(c, 5), noise(testBlock)
	for _, key := range keys[:3] {
		c.put(key, block)
	}
	c.get(keys[0])
	c.put(keys[3], block)
	c.put(keys[4], block)
	for i, want := range []bool{true, false, false, true, true} {
		if got := c.get(keys[i]) != nil; got != want {
			t.Errorf("block %d held: %t, want %t", i, got, want)
		}
	}
	if got, want := c.Stats(), (CacheStats{Hits: 4, Misses: 2, Bytes: 3 * (testBlock + entryOverhead)}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestCacheCountsReplacedBlockOnce(t *testing.T) {
	c := NewCache(budgetFor(3))
	c.put(blockKey{}, []byte("the older"))
	c.put(blockKey{}, []byte("newer"))
	if got, used := string(c.get(blockKey{})), c.Stats().Bytes; got != "newer" || used != 5+entryOverhead {
		t.Errorf("got %q in %d bytes", got, used)
	}
}

func TestCacheKeepsAndUsesItsBudget(t *testing.T) {
	block := noise(testBlock)
	for _, budget := range []int64{-1, 0, budgetFor(1), budgetFor(8)} {
		for _, stride := range []int64{512, 4096, 1 << 27} {
			c := NewCache(budget)
			for i := range int64(2000) {
				c.put(blockKey{offset: i * stride}, block)
			}
			if got := c.Stats().Bytes; got != max(budget, 0) {
				t.Errorf("budget %d, stride %d: %d bytes in use", budget, stride, got)
			}
		}
	}
}

func TestCacheIsSharedSafely(t *testing.T) {
	const blocks, readers, reads = 128, 8, 3000
	image, c := noise(2*blocks*testBlock), NewCache(budgetFor(4))
	halves := [][]byte{image[:len(image)/2], image[len(image)/2:]}
	var regions []*Region
	for i, half := range halves {
		regions = append(regions, NewRegion(bytes.NewReader(image), int64(i*len(half)), int64(len(half)), c))
	}
	var commitGroup sync.WaitGroup
	for reader := range readers {
		commitGroup.Go(func() {
			random := rand.New(rand.NewPCG(uint64(reader), 0))
			for range reads {
				side, off := random.IntN(2), random.Int64N(blocks)*testBlock
				got, err := regions[side].Block(off, testBlock)
				if err != nil || !bytes.Equal(got, halves[side][off:][:testBlock]) {
					t.Errorf("region %d, offset %d: wrong bytes, error %v", side, off, err)
					return
				}
			}
		})
	}
	commitGroup.Wait()
	if stats := c.Stats(); stats.Hits+stats.Misses != readers*reads || stats.Bytes > budgetFor(4) {
		t.Errorf("got %+v", stats)
	}
}
