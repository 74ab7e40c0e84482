package ext2

import (
	"bytes"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
)

// scanWindow is how many names a listing without a usable index keeps from one scan.
const scanWindow = 4 * bucketSize

var nameBuffers = sync.Pool{New: func() any { return new([]hashedName) }}

func (l *listing) byHash() error {
	h := l.volume.super.defaultHasher()
	if h.Folds = l.foldsCase(); l.indexed() {
		x, err := l.openIndex()
		if err == nil {
			h = x.hasher
			var usable bool
			if usable, err = l.indexUsable(); usable {
				if err = l.byIndex(&x); err == nil {
					return nil
				}
			}
		}
		if err != nil && l.abandonIndex(err) != nil {
			return err
		}
	}
	// Cookies do not depend on the index, so a scan can carry on from where the index failed.
	return l.byScanning(&h)
}

// indexUsable lets only the start of a listing pay for verifying the index.
func (l *listing) indexUsable() (bool, error) {
	if l.last < firstNameCookie {
		return l.trustsIndex()
	}
	sound, known := l.volume.findings.soundIndex.get(l.inode.ref())
	return sound || !known, nil
}

func (l *listing) byIndex(x *index) error {
	buffer := nameBuffers.Get().(*[]hashedName)
	names := *buffer
	defer func() { release(buffer, names) }()

	start := bucketOf(l.last)
	err := x.seek(&l.directory, dirhash.Hash(start)<<1)
	for more := true; more && err == nil; more, err = x.advance(&l.directory) {
		err := x.eachName(&l.directory, func(r record, hash dirhash.Hash) {
			if cookieOf(hash) >= start {
				names = append(names, hashedName{r.name, r.inode, cookieOf(hash)})
			}
		})
		if err != nil {
			return err
		}
		sortNames(names)
		// The bucket in which the next leaf starts has to wait for that leaf.
		_, high := x.bounds()
		ready := countBelow(names, bucketOf(cookieOf(high)))
		if err := l.emitBuckets(names[:ready]); err != nil || l.stopped {
			return err
		}
		if names = slices.Delete(names, 0, ready); len(names) > bucketSize {
			return l.bucketOverflow()
		}
	}
	if err != nil {
		return err
	}
	return l.emitBuckets(names)
}

// byScanning sorts the directory itself. A large one takes several scans, to bound the memory.
func (l *listing) byScanning(h *dirhash.Hasher) error {
	buffer := nameBuffers.Get().(*[]hashedName)
	names := *buffer
	defer func() { release(buffer, names) }()

	for start := bucketOf(l.last); ; {
		end := cookieLimit
		keep := func(r record) {
			cookie := cookieOf(h.Sum(r.name))
			if cookie < start || cookie >= end {
				return
			}
			if l.indexed() {
				// Or the names would keep all their blocks in memory.
				r.name = bytes.Clone(r.name)
			}
			if names = append(names, hashedName{r.name, r.inode, cookie}); len(names) == 2*scanWindow {
				sortNames(names)
				end = bucketOf(names[scanWindow].cookie)
				names = slices.Delete(names, countBelow(names, end), len(names))
			}
		}
		loss := l.scanNames(keep)
		if loss != nil && !isLoss(loss) {
			return loss
		}
		if end == start {
			return l.bucketOverflow()
		}
		sortNames(names)
		if err := l.emitBuckets(names); err != nil || l.stopped {
			return err
		}
		if end == cookieLimit {
			return loss
		}
		start, names = end, slices.Delete(names, 0, len(names))
	}
}

// emitBuckets visits sorted names, which make up whole buckets.
func (l *listing) emitBuckets(names []hashedName) error {
	ready := separateBuckets(names)
	for batch := range slices.Chunk(ready[countBelow(ready, l.last+1):], batchSize) {
		if l.emitBatch(batch); l.stopped {
			return nil
		}
	}
	if len(ready) < len(names) {
		return l.bucketOverflow()
	}
	return nil
}

// bucketOverflow reports a bucket with more names than cookies, which does not happen by chance.
func (l *listing) bucketOverflow() error {
	return l.inode.number.damageIn("the directory", "thousands of its names have nearly the same hash")
}

// release returns a buffer to the pool without its hold on cached blocks.
func release(buffer *[]hashedName, names []hashedName) {
	clear(names)
	*buffer = names[:0]
	nameBuffers.Put(buffer)
}
