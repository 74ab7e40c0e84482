// Package remotefile reads one version of an object on a web server or in a bucket, by ranges, through the block cache.
package remotefile

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

const (
	// blockSize takes 3 ms at 50 MB/s, far less than the round trip for it, and a file's metadata is in some dozens.
	blockSize = 128 << 10
	maxFetch  = 1 << 20
	// maxSize keeps sums of offsets from overflowing.
	maxSize = 1 << 60
)

// resumption lets an answer that breaks off go on at once. Longer faults are the cache's to wait out.
var resumption = store.Backoff{Attempts: 2, First: 20 * time.Millisecond, Longest: 20 * time.Millisecond}

// File is one version of a remote object. It is a [disk.Device], and is safe for concurrent use.
type File struct {
	location store.Location
	name     string
	store    store.Store
	options  remote.Options
	download Download

	version store.Version
	// identity is a hash of all that tells this content from others.
	identity string
	content  interface {
		io.ReaderAt
		io.Closer
	}
	// blocks is nil if the content was downloaded whole.
	blocks *blockcache.Reader
	change atomic.Pointer[error]
}

// Open asks for the object's first block, and pins its version. If the server sends no ranges, or nothing that
// tells versions apart, all of the object is downloaded now. The context can stop that, and any read before
// [File.FinishOpening].
func Open(ctx context.Context, url string, options remote.Options, download Download) (*File, error) {
	location, err := store.ParseURL(url)
	if err != nil {
		return nil, &remote.Error{Err: err}
	}
	return open(ctx, location, options, download)
}

func open(ctx context.Context, location store.Location, options remote.Options, download Download) (*File, error) {
	f := &File{location: location, name: imageurl.Redact(location.String()), options: options, download: download}
	plain, err := store.Open(location, store.Options{})
	if err != nil {
		// The caller names the location.
		return nil, &remote.Error{Err: cmp.Or(errors.Unwrap(err), err)}
	}
	f.store = store.WithRetries(plain, resumption)
	err = store.DefaultBackoff.Do(ctx, func() error { return f.begin(ctx, plain) })
	_, notKept := errors.AsType[*remote.DownloadError](err)
	switch {
	case err == nil:
		return f, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case notKept, errors.Is(err, disk.ErrEmpty), errors.Is(err, remote.ErrTooLarge):
		return nil, err
	}
	return nil, &remote.Error{Err: err}
}

func (f *File) begin(ctx context.Context, plain store.Store) error {
	object, err := getSettled(ctx, plain, store.Range{Length: blockSize})
	if errors.Is(err, store.ErrChanged) {
		// No version was asked for, so it is the range that cannot be had.
		return disk.ErrEmpty
	}
	if err == nil && !object.IgnoredRange && (!object.Version.CanBePinned() || isPacked(object.Version)) {
		_ = object.Close()
		err = store.ErrWrongRange
	}
	whole := errors.Is(err, store.ErrWrongRange)
	if whole {
		object, err = getSettled(ctx, plain, store.Range{})
	}
	if err != nil {
		return err
	}
	defer object.Close()
	if f.version = object.Version; f.version.Size > maxSize {
		return errors.New("the server gives an impossible size")
	}
	first, err := io.ReadAll(io.LimitReader(object, blockSize))
	if err != nil {
		return err
	}
	if len(first) == 0 {
		return disk.ErrEmpty
	} else if isWebPage(first) {
		return errWebPage
	}
	// The first block is a guard against a server whose ETag is only a size and a coarse time.
	v := f.version
	f.identity = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %d %q %q %d %s", f.location.Identity(), v.Size, v.ETag, v.ID, v.Modified.Unix(), first)))
	source := blockcache.Source{Identity: f.identity, Name: f.name, Size: v.Size}
	if whole || object.IgnoredRange {
		return f.downloadWhole(ctx, source, first, object)
	}
	source.BlockSize, source.MaxFetch, source.Fetch = blockSize, maxFetch, f.fetch
	f.blocks = blockcache.Open(ctx, source, blockcache.Options(f.options))
	f.blocks.Add(0, first)
	f.content = f.blocks
	return nil
}

func (f *File) fetch(ctx context.Context, off, length int64, to io.Writer) error {
	object, err := f.store.Get(ctx, "", store.Range{Offset: off, Length: length, Of: &f.version})
	if err == nil {
		defer object.Close()
		err = copyRange(to, object, off, length)
	}
	if errors.Is(err, store.ErrChanged) {
		return f.confirmChange(ctx, err)
	}
	return asOutage(err)
}

func copyRange(to io.Writer, object *store.Object, off, length int64) error {
	if object.IgnoredRange {
		// Some caches do so for an object that they do not have yet.
		if off > 4*maxFetch {
			return fmt.Errorf("%w: the server no longer sends ranges; if that lasts, open the image again", store.ErrUnavailable)
		}
		if _, err := io.CopyN(io.Discard, object, off); err != nil {
			return err
		}
	}
	_, err := io.CopyN(to, object, length)
	return err
}

// Beside opens an object in the same folder, which need not be where redirects lead.
func (f *File) Beside(ctx context.Context, name string) (*File, error) {
	location, err := f.location.Beside(name)
	if err != nil {
		return nil, &remote.Error{Err: err}
	}
	return open(ctx, location, f.options, f.download)
}

// Name is the URL without its secrets.
func (f *File) Name() string { return f.name }

// Size implements [disk.Device].
func (f *File) Size() int64 { return f.version.Size }

// ModTime is zero if the server does not say.
func (f *File) ModTime() time.Time { return f.version.Modified }

// Stamp is the same for two signings of one URL, and differs once the object has changed.
func (f *File) Stamp() string { return f.identity }

// Version is zero if the server names none. The file was then downloaded whole, and can be told by its content.
func (f *File) Version() (version disk.RemoteVersion) {
	v := f.version
	if !v.CanBePinned() {
		return version
	}
	if version.Origin = v.Origin; !v.Modified.IsZero() {
		version.Time = fmt.Sprint(v.Modified.Unix())
	}
	// A strong ETag outlives a copy or an upload of the same bytes, which a time does not.
	if version.Tag = v.ETag; !v.HasStrongETag() {
		version.Tag += "@" + version.Time
	}
	return version
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.content.ReadAt(p, off) }

// FinishOpening puts [remote.Options.Patience] in force, and returns the first read that has failed until now.
func (f *File) FinishOpening() error {
	if f.blocks == nil {
		return nil
	}
	return f.blocks.FinishOpening()
}

// Outage returns why reads are waiting or failing, or nil while the server answers.
func (f *File) Outage() error {
	if f.blocks == nil {
		return nil
	}
	return f.blocks.Outage()
}

// Check fails with [disk.ErrModified] once a read has found another version. It does not use the network.
func (f *File) Check() error {
	if err := f.change.Load(); err != nil {
		return *err
	}
	return nil
}

// Close ends the transfers, and the reads that wait for them.
func (f *File) Close() error { return f.content.Close() }
