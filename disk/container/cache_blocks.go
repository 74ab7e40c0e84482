package container

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/chunkcache"
)

const (
	// blocksSuffix marks the folder of an image that is unpacked as it is read.
	blocksSuffix     = ".blocks"
	blocksRecordFile = "record.json"
	blocksVersion    = 1
	// maxChunkSize admits the blocks of xz -9 -T. With larger ones a read would wait too long.
	maxChunkSize = 256 << 20
)

// partialCopy is a packed file's contents, of which each chunk is unpacked into the cache when it is first read.
type partialCopy struct {
	derived
	chunks *chunkcache.Disk
	store  *chunkcache.Store
	entry  cacheEntry
	record record
}

// blocksOnDemand returns nil for a file that must be unpacked whole.
func blocksOnDemand(ctx context.Context, packed input, format Format, maxSize int64) (*blockFile, error) {
	blocks := format.readBlocks(classifiedSource{packed})
	switch {
	case blocks == nil, blocks.largestChunk() > maxChunkSize:
		return nil, nil
	case blocks.size() > maxSize:
		return nil, ErrTooLarge
	}
	if inner, err := blocks.innerFormat(ctx); err != nil || !inner.seekable() {
		return nil, unclassified(err)
	}
	return blocks, nil
}

// openPartial needs the entry's lock.
func (e cacheEntry) openPartial(packed input, blocks *blockFile) (*partialCopy, error) {
	dir := e.cache.path(e.name + blocksSuffix)
	r := record{Version: blocksVersion, Source: e.origin.source, Member: e.origin.member, Size: blocks.size(), Unpacked: time.Now().UTC()}
	if _, ok := e.cache.blocksRecord(e.name); !ok {
		err := e.cache.removeStale(e.name)
		if err == nil {
			err = os.Mkdir(dir, 0o700)
		}
		if err == nil {
			err = r.save(filepath.Join(dir, blocksRecordFile))
		}
		if err != nil {
			return nil, err
		}
	}
	store, err := chunkcache.OpenStore(dir, r.Size, e.cache.spaceCheck())
	if err != nil {
		return nil, err
	}
	source := chunkcache.Source{Ends: blocks.ends, Decode: blocks.decode, Workers: blocks.workers(), Lasting: isLasting}
	return &partialCopy{derived: derived{packed, packed.name(), packed.stamp()}, chunks: chunkcache.New(source, store), store: store, entry: e, record: r}, nil
}

func isLasting(err error) bool {
	_, damaged := errors.AsType[*DamagedError](err)
	_, unsupported := errors.AsType[*UnsupportedError](err)
	return damaged || unsupported
}

// blocksRecord returns the record of a partial copy, without how much is stored.
func (c Cache) blocksRecord(name string) (r record, ok bool) {
	text, err := os.ReadFile(filepath.Join(c.path(name+blocksSuffix), blocksRecordFile))
	return r, err == nil && json.Unmarshal(text, &r) == nil && r.Version == blocksVersion
}

func (c Cache) removeBlocks(name string) error {
	if chunkcache.InUse(c.path(name + blocksSuffix)) {
		return disk.ErrBusy
	}
	return os.RemoveAll(c.path(name + blocksSuffix))
}

// prepare unpacks both ends at once, since detection reads them and cannot report a failure.
func (c *partialCopy) prepare(ctx context.Context) error {
	return c.publicError(c.chunks.Prepare(ctx, 0, c.Size()-1))
}

func (c *partialCopy) publicError(err error) error {
	if failed, ok := errors.AsType[*chunkcache.StoreError](err); ok {
		return c.entry.cache.failure(failed.Err)
	}
	return unclassified(err)
}

func (c *partialCopy) Size() int64 { return c.chunks.Size() }

func (c *partialCopy) ReadAt(p []byte, off int64) (int, error) {
	n, err := c.chunks.ReadAt(p, off)
	return n, c.publicError(err)
}

func (c *partialCopy) NextData(off int64) int64 { return c.chunks.NextData(off) }

func (c *partialCopy) Close() error {
	// The long flush is over before the lock is taken.
	if !c.chunks.Stop() || c.store.Finish() != nil {
		return c.store.Close()
	}
	// While this is held, nobody else opens or removes the store.
	lock, err := c.entry.cache.tryLock(c.entry.name)
	if err != nil {
		return c.store.Close()
	}
	defer lock.Close()
	isOurs := c.store.Finish() == nil
	if err = c.store.Close(); err == nil && isOurs {
		// The partial copy is as good, if this fails.
		_ = c.makeWhole()
	}
	return err
}

// makeWhole turns a store that has every chunk into an unpacked image, which is quicker to open and can be lent.
func (c *partialCopy) makeWhole() error {
	cache, name, dir := c.entry.cache, c.entry.name, filepath.Dir(c.store.DataPath())
	if chunkcache.InUse(dir) {
		return disk.ErrBusy
	}
	if _, ok := cache.validRecord(name); ok {
		return os.RemoveAll(dir)
	}
	info, err := os.Stat(c.store.DataPath())
	if err != nil {
		return err
	}
	r := c.record
	r.Version, r.Stored, r.Unpacked = recordVersion, chunkcache.Stored(dir), info.ModTime().UTC()
	if err := r.save(cache.path(name + recordSuffix)); err != nil {
		return err
	}
	return cmp.Or(os.Rename(c.store.DataPath(), cache.path(name+imageSuffix)), os.RemoveAll(dir))
}

// StoredCRC returns the CRC-32 or CRC-64 of the whole disk, as xz defines them, if a file that is unpacked as it
// is read stores enough to tell it. An overlay then knows its base without reading it. Otherwise bits is zero.
func (d *Disk) StoredCRC(ctx context.Context) (bits int, value uint64, err error) {
	if d.packed == nil {
		return 0, 0, nil
	}
	// That also rules out a file with another layer of packing in it.
	blocks, err := blocksOnDemand(ctx, d.packed, d.Formats[len(d.Formats)-1], math.MaxInt64)
	if blocks == nil {
		return 0, 0, err
	}
	sum, err := blocks.index.CRC()
	return int(sum.Width), sum.Value, unclassified(err)
}
