package remotefile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/disk/remote"
)

// Download says how to fetch an object that can only be had whole. The zero value is usable.
type Download struct {
	// MaxSize bounds it, unless it is zero.
	MaxSize int64
	// Progress may be nil. The total is zero if the server does not say.
	Progress func(done, total int64)
}

// isPacked reports a Content-Encoding that may be applied anew for each answer, so that ranges do not fit together.
func isPacked(v store.Version) bool {
	return slices.Contains([]string{"gzip", "x-gzip", "zstd", "br", "deflate", "compress"}, v.Coding)
}

// downloadWhole takes all from one answer, and so needs no version. With one, a copy from an earlier run will do.
func (f *File) downloadWhole(ctx context.Context, source blockcache.Source, first []byte, rest io.Reader) error {
	// The other codings are containers too, and are unpacked as such.
	if slices.Contains([]string{"br", "deflate", "compress"}, f.version.Coding) {
		return fmt.Errorf("the server insists on the Content-Encoding %s; download the file with curl --compressed", f.version.Coding)
	}
	dir, err := blockcache.Dir(f.options.CacheDir)
	if err != nil {
		return &remote.DownloadError{Dir: "the user's cache folder", Err: err}
	}
	if !f.version.CanBePinned() {
		source.Identity = ""
	} else if file, err := blockcache.OpenWhole(dir, source); err == nil {
		f.content = file
		return nil
	}
	if f.download.MaxSize > 0 && source.Size > f.download.MaxSize {
		return remote.ErrTooLarge
	}
	source, err = blockcache.KeepWhole(dir, source, &watchedBody{io.MultiReader(bytes.NewReader(first), rest), f.download, 0, max(source.Size, 0)})
	if err == nil {
		f.identity, f.version.Size = source.Identity, source.Size
		f.content, err = blockcache.OpenWhole(dir, source)
	}
	if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrUnavailable) && !errors.Is(err, remote.ErrTooLarge) {
		return &remote.DownloadError{Dir: dir, Err: err}
	}
	return err
}

type watchedBody struct {
	io.Reader
	Download
	done, total int64
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if b.done += int64(n); b.MaxSize > 0 && b.done > b.MaxSize {
		return 0, remote.ErrTooLarge
	}
	if b.Progress != nil {
		b.Progress(b.done, b.total)
	}
	return n, err
}
