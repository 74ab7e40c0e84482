// Package remote has the options, errors, cache and counters of disks on a web server or in an S3 bucket.
// To open one, give its URL to adapter.Open or container.Open. It is read by ranges, through a cache on disk.
//
// An open disk is one version of the object, and never mixes in another. A read that cannot be served during an
// outage fails with disk.ErrUnavailable, and succeeds again afterwards. No error, name or stored record holds a
// URL's password or query. docs/guides/remote.md describes the URLs.
package remote

import (
	"log/slog"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
)

// DefaultCacheSize bounds the cache unless [Options.CacheSize] says otherwise.
const DefaultCacheSize = blockcache.DefaultSize

// Options says how disks that live elsewhere are read. The zero value is usable.
type Options struct {
	// CacheDir holds fetched blocks, for any number of processes. Empty means imgnfs/blocks in the user's cache folder.
	CacheDir string
	// CacheSize bounds all the blocks in that folder. Zero means [DefaultCacheSize].
	CacheSize int64
	// Patience is how long a read waits while nothing arrives. Zero means a minute, which is also the
	// least while an image is being opened. A server wants about two seconds, as its clients ask again.
	Patience time.Duration
	// Interrupt, once closed, ends every wait. It may be nil.
	Interrupt <-chan struct{}
	// Logger is told when an outage begins and ends. Nil means slog's default.
	Logger *slog.Logger
}
