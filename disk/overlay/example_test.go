package overlay_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/imgnfs/imgnfs/disk/overlay"
)

func ExampleOpen() {
	file, err := os.CreateTemp("", "changes")
	if err != nil {
		log.Fatal(err)
	}
	base := strings.NewReader("a read-only disk")
	layer, err := overlay.Open(context.Background(), file.Name(), base, overlay.Options{Writable: true})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := layer.WriteAt([]byte("rewritten"), 2); err != nil {
		log.Fatal(err)
	}
	merged, _ := io.ReadAll(io.NewSectionReader(layer, 0, layer.Size()))
	fmt.Println(string(merged), layer.Close())
	_ = file.Close()
	_ = os.Remove(file.Name())
	// Output: a rewritten disk <nil>
}
