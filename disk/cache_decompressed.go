package disk

import "fmt"

// MaxDecompressedSize is the largest block that [Region.Decompressed] takes.
const MaxDecompressedSize = 64 << 20

// Decompressed returns the size bytes that the compressed block at off stands for, through the region's cache
// and within its budget. On a miss it has decompress fill them, and other readers of that block wait. A
// failure is not kept, and nor is a block of over a sixteenth of the budget.
//
// The slice is shared, and must not be changed. It is for regions that are only read.
func (r *Region) Decompressed(off int64, size int, decompress func(into []byte) error) ([]byte, error) {
	if size <= 0 || size > MaxDecompressedSize {
		return nil, fmt.Errorf("a compressed block of %d bytes is past the limit of %d", size, MaxDecompressedSize)
	}
	if err := r.check(off, 0); err != nil {
		return nil, err
	}
	// The complement keeps it apart from the stored bytes at that offset.
	key := blockKey{r.id, ^off}
	if data := r.cache.get(key); len(data) == size {
		return data, nil
	}
	if done, isOthers := r.cache.loading.LoadOrStore(key, make(chan struct{})); isOthers {
		<-done.(chan struct{})
		if data := r.cache.get(key); len(data) == size {
			return data, nil
		}
	} else {
		defer close(done.(chan struct{}))
		defer r.cache.loading.Delete(key)
	}
	data := make([]byte, size)
	if err := decompress(data); err != nil {
		return nil, err
	}
	// A larger one would only empty its shard.
	if int64(size)+entryOverhead <= r.cache.shard(key).budget {
		r.cache.put(key, data)
	}
	return data, nil
}
