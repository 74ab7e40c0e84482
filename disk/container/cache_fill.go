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

// openUnpacked opens a packed file's copy in the cache, and makes it first if need be.
func openUnpacked(ctx context.Context, packed input, format Format, options Options) (_ *hostFile, err error) {
	cache := options.Cache
	if cache == "" {
		if cache, err = DefaultCache(); err != nil {
			return nil, err
		}
	}
	name, err := entryName(packed, options.Member)
	if err != nil {
		return nil, err
	}
	if _, ok := cache.validRecord(name); ok {
		if file, err := cache.openImage(name); err == nil {
			return file, nil
		}
	}
	lock, err := cache.lock(ctx, name, func() {
		if options.Progress != nil {
			options.Progress(0, packed.Size())
		}
	})
	if err != nil {
		return nil, cmp.Or(ctx.Err(), cache.failure(err))
	}
	defer lock.Close()
	if _, ok := cache.validRecord(name); !ok {
		if err := cache.fill(ctx, name, packed, format, options); err != nil {
			return nil, err
		}
	}
	file, err := cache.openImage(name)
	return file, cache.failure(err)
}

func (c Cache) openImage(name string) (*hostFile, error) {
	file, err := openHostFile(c.path(name + imageSuffix))
	if err == nil {
		file.cached = true
	}
	return file, err
}

// entryName also takes in the file's two ends, where the checksums are, for hosts with poor times.
func entryName(packed input, member string) (string, error) {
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

// checkSpace fails unless so many bytes are free.
func (c Cache) checkSpace(bytes int64) error {
	if free, known := sparse.FreeSpace(string(c)); known && free < bytes {
		return c.failure(ErrNoSpace)
	}
	return nil
}

func (c Cache) fill(ctx context.Context, name string, packed input, format Format, options Options) error {
	if err := c.removeStale(name); err != nil {
		return c.failure(err)
	}
	free, _ := sparse.FreeSpace(string(c))
	reserve := min(reservedSpace, free/8)
	// How much is holes shows only on the way, but the rest is hardly less than what was packed.
	if err := c.checkSpace(reserve + packed.Size()); err != nil && !format.archive() {
		return err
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
	u := &unpacker{ctx: ctx, source: packed, options: options, put: func(p []byte, off int64) error {
		stored.Add(int64(len(p)))
		if err := c.checkSpace(reserve + int64(len(p))); err != nil {
			return err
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
	r := record{Version: recordVersion, Source: packed.name(), Member: options.Member, Size: size, Stored: min(stored.Load(), size)}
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
	text, err := json.Marshal(r)
	if err == nil {
		err = os.WriteFile(c.path(name+recordSuffix), append(text, '\n'), 0o600)
	}
	if err != nil {
		return err
	}
	return draft.Publish(name + imageSuffix)
}
