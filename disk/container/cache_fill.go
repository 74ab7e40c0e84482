package container

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	// An unpack leaves the host this much, or an eighth of what was free if that is less.
	reservedSpace = 256 << 20
	// endSize is how much of each end of a packed file goes into its entry's name.
	endSize        = 64 << 10
	lockPollPeriod = 100 * time.Millisecond
)

// origin is what an entry is listed as: the file that the user named, and the member of it, if any.
type origin struct {
	source, member string
	// verbatim is for an extent or a backing file, whose first bytes may be anything.
	verbatim bool
}

// cacheEntry is the place for a packed file's copy.
type cacheEntry struct {
	cache  Cache
	name   string
	origin origin
}

// openUnpacked opens a packed file's copy in the cache. If there is none, it starts one that fills as it is read,
// or else makes a whole one.
func openUnpacked(ctx context.Context, packed input, format Format, origin origin, options Options) (_ input, err error) {
	e := cacheEntry{cache: options.Cache, origin: origin}
	if e.cache == "" {
		if e.cache, err = DefaultCache(); err != nil {
			return nil, err
		}
	}
	if e.name, err = entryName(packed, options.Member, origin.verbatim); err != nil {
		return nil, err
	}
	if _, ok := e.cache.validRecord(e.name); ok {
		if file, err := e.cache.openImage(e.name); err == nil {
			return file, nil
		}
	}
	return e.openOrMake(ctx, packed, format, options)
}

func (e cacheEntry) openOrMake(ctx context.Context, packed input, format Format, options Options) (input, error) {
	blocks, err := blocksOnDemand(ctx, packed, format, options.MaxSize)
	if err != nil {
		return nil, err
	}
	lock, err := e.cache.lock(ctx, e.name, func() {
		if options.Progress != nil {
			options.Progress(0, packed.Size())
		}
	})
	if err != nil {
		return nil, cmp.Or(ctx.Err(), e.cache.failure(err))
	}
	defer lock.Close()
	if _, whole := e.cache.validRecord(e.name); !whole && blocks != nil {
		partial, err := e.openPartial(packed, blocks)
		if err != nil {
			return nil, e.cache.failure(err)
		}
		return partial, nil
	} else if !whole {
		if err := e.fill(ctx, packed, format, options); err != nil {
			return nil, err
		}
	}
	file, err := e.cache.openImage(e.name)
	if err != nil {
		return nil, e.cache.failure(err)
	}
	return file, nil
}

func (c Cache) openImage(name string) (*hostFile, error) {
	file, err := openHostFile(c.path(name + imageSuffix))
	if err == nil {
		file.cached = true
	}
	return file, err
}

// entryName also takes in the file's two ends, where the checksums are, for hosts with poor times.
func entryName(packed input, member string, verbatim bool) (string, error) {
	if verbatim {
		member += "\x00verbatim"
	}
	source, state := sha256.Sum256([]byte(packed.name()+"\x00"+member)), sha256.New()
	state.Write([]byte(packed.stamp()))
	for _, off := range []int64{0, max(0, packed.Size()-endSize)} {
		if _, err := io.Copy(state, io.NewSectionReader(packed, off, endSize)); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%.8x-%.8x", source[:], state.Sum(nil)), nil
}

func (c Cache) failure(err error) error {
	if err == nil {
		return nil
	}
	return &CacheError{c, err}
}

// lock waits for whoever is unpacking the same file.
func (c Cache) lock(ctx context.Context, name string, waiting func()) (io.Closer, error) {
	for {
		if lock, err := c.tryLock(name); !errors.Is(err, disk.ErrBusy) {
			return lock, err
		}
		waiting()
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(lockPollPeriod):
		}
	}
}

// spaceCheck returns what fails with [ErrNoSpace] unless so many more bytes would leave the host its reserve.
func (c Cache) spaceCheck() func(bytes int64) error {
	free, _ := sparse.FreeSpace(string(c))
	reserve := min(reservedSpace, free/8)
	return func(bytes int64) error {
		if free, known := sparse.FreeSpace(string(c)); known && free < reserve+bytes {
			return ErrNoSpace
		}
		return nil
	}
}

func (e cacheEntry) fill(ctx context.Context, packed input, format Format, options Options) error {
	c, name := e.cache, e.name
	if err := c.removeStale(name); err != nil {
		return c.failure(err)
	}
	checkSpace := c.spaceCheck()
	// How much is holes shows only on the way, but the rest is hardly less than what was packed.
	if err := checkSpace(packed.Size()); err != nil && !format.archive() {
		return c.failure(err)
	}
	folder, err := hostfs.OpenFolder(string(c))
	if err != nil {
		return c.failure(err)
	}
	defer folder.Close()
	draft, err := folder.NewDraft(name+draftSuffix, 0o600)
	if err != nil {
		return c.failure(err)
	}
	defer draft.Discard()

	var stored atomic.Int64
	u := &unpacker{ctx: ctx, source: packed, options: options, verbatim: e.origin.verbatim, put: func(p []byte, off int64) error {
		stored.Add(int64(len(p)))
		if err := checkSpace(int64(len(p))); err != nil {
			return c.failure(err)
		}
		return c.failure(draft.Put(p, off))
	}}
	size, err := u.unpack(format)
	// A download that is still running looks cut short, and this is the better reason.
	if packed.changed() {
		return ErrChanging
	}
	if err != nil {
		return err
	}
	r := record{Version: recordVersion, Source: e.origin.source, Member: e.origin.member, Size: size, Stored: min(stored.Load(), size)}
	return c.failure(c.publish(name, draft, r))
}

// publish need not flush the record or the folder: losing either only costs another unpack.
func (c Cache) publish(name string, draft *hostfs.Draft, r record) error {
	if err := draft.Finish(r.Size); err != nil {
		return err
	}
	info, err := draft.Stat()
	if err != nil {
		return err
	}
	r.Unpacked = info.ModTime().UTC()
	if err := r.save(c.path(name + recordSuffix)); err != nil {
		return err
	}
	return draft.Publish(name + imageSuffix)
}

func (r record) save(path string) error {
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o600)
}
