package remote_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/remote"
)

// Only the part of a disk that is read is fetched, and it stays in the cache.
func Example() {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "disk.img", time.Unix(1e9, 0), strings.NewReader(strings.Repeat("disk", 1<<20)))
	}))
	defer web.Close()
	cache, err := os.MkdirTemp("", "blocks")
	if err != nil {
		log.Print(err)
		return
	}
	defer os.RemoveAll(cache) //nolint:errcheck // It is only a temporary folder.

	d, err := container.Open(context.Background(), web.URL+"/disk.img", container.Options{Remote: remote.Options{CacheDir: cache}})
	if err != nil {
		log.Print(err)
		return
	}
	start := make([]byte, 4)
	_, err = d.ReadAt(start, 0)
	fmt.Printf("%q %v %v\n", start, err, d.Close())

	entries, _, _ := remote.ListCache(cache)
	for _, e := range entries {
		fmt.Printf("%d MiB, partly cached: %v\n", e.Size>>20, e.Stored > 0 && e.Stored < e.Size)
	}
	// Output:
	// "disk" <nil> <nil>
	// 4 MiB, partly cached: true
}
