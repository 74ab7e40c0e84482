package remote

import (
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// CacheEntry is what a cache holds of one version of a remote image or a fog disk.
type CacheEntry struct {
	// Source has no secrets. It is empty if the entry is torn, or of another release's format.
	Source string
	// Size is the image's, and Stored is how much is here.
	Size, Stored int64
	Used         time.Time

	entry blockcache.Entry
}

// ListCache returns the entries in an [Options.CacheDir] in order of source, and the folder that it stands for.
func ListCache(cacheDir string) (entries []CacheEntry, dir string, err error) {
	if dir, err = blockcache.Dir(cacheDir); err != nil {
		return nil, "", err
	}
	all, err := blockcache.List(dir)
	for _, e := range all {
		entries = append(entries, CacheEntry{e.Source, e.Size, e.Stored, e.Used, e})
	}
	return entries, dir, err
}

// Remove deletes the entry. Whoever is reading the image fetches again what it needs.
func (e CacheEntry) Remove() error { return blockcache.Remove(e.entry) }

// SourceOf returns the [CacheEntry.Source] under which caches list a URL.
func SourceOf(url string) string {
	if location, err := store.Parse(url); err == nil {
		url = location.String()
	}
	return imageurl.Redact(url)
}
