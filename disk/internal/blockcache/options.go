package blockcache

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"
)

// The defaults of [Options].
const (
	DefaultSize     = 8 << 30
	DefaultPatience = time.Minute
)

// Options has the fields of remote.Options, which describes them, so that one converts to the other.
type Options struct {
	CacheDir  string
	CacheSize int64
	Patience  time.Duration
	Interrupt <-chan struct{}
	Logger    *slog.Logger
}

func (o Options) withDefaults() Options {
	o.CacheSize, o.Patience, o.Logger = cmp.Or(o.CacheSize, DefaultSize), cmp.Or(o.Patience, DefaultPatience), cmp.Or(o.Logger, slog.Default())
	return o
}

// Dir returns the folder, which by default is imgnfs/blocks in the user's cache folder.
func Dir(chosen string) (string, error) {
	if chosen != "" {
		return chosen, nil
	}
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "imgnfs", "blocks"), err
}

// Source is bytes that never change.
type Source struct {
	// Identity is the same only for the same bytes. Only a hash of it is stored.
	Identity string
	// Name is stored, listed and logged, so it holds no secret.
	Name string
	Size int64
	// BlockSize is the unit that is fetched and kept. MaxFetch is the most that one fetch is asked for, by default one block.
	BlockSize, MaxFetch int64
	// Fetch writes exactly length bytes, in order, and is called concurrently. The range is of whole blocks, but for
	// the source's last. Any write, even an empty one, counts as a sign of life. An error that is not
	// store.ErrUnavailable goes to the reads that wait, and is not remembered.
	Fetch func(ctx context.Context, off, length int64, to io.Writer) error
}

func (s Source) lengthOf(block int64) int64 { return min(s.BlockSize, s.Size-block*s.BlockSize) }
