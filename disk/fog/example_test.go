package fog_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/disk/remote"
)

// A disk that is spread over three folders outlives the loss of one.
func Example() {
	dir, err := os.MkdirTemp("", "fog")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // It is only a temporary folder.
	ctx, path := context.Background(), filepath.Join(dir, "disk.fog")
	stores := []string{filepath.Join(dir, "a"), filepath.Join(dir, "b"), filepath.Join(dir, "c")}
	report, err := fog.Put(ctx, path, strings.NewReader("a small disk"), fog.PutOptions{Need: 2, Stores: stores})
	if err != nil {
		panic(err)
	}
	fmt.Println("stores to spare:", report.Spare)

	_ = os.RemoveAll(stores[0])
	snapshot, err := fog.Open(ctx, path, fog.Options{Remote: remote.Options{CacheDir: filepath.Join(dir, "cache")}})
	if err != nil {
		panic(err)
	}
	defer snapshot.Close()
	contents, err := io.ReadAll(io.NewSectionReader(snapshot, 0, snapshot.Size()))
	fmt.Printf("%q %v\n", contents, err)
	// Output:
	// stores to spare: 1
	// "a small disk" <nil>
}
