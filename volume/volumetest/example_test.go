package volumetest_test

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// An engine's test writes such a tree to a folder, has the format's own tools make an image of that,
// and passes the tree to [volumetest.Run] with a function that opens the image.
func Example() {
	tree := volumetest.Tree{
		{Path: "etc", Type: volume.Directory, Mode: 0o755},
		{Path: "etc/sparse", Type: volume.Regular, Mode: 0o644, Size: 6, Chunks: []volumetest.Chunk{{Offset: 2, Data: []byte("hi")}}},
		{Path: "link", Type: volume.Symlink, Target: "etc/sparse"},
	}
	for _, file := range tree {
		fmt.Printf("%s %q\n", file.Path, file.Content(0, file.Size))
	}
	// Output:
	// etc ""
	// etc/sparse "\x00\x00hi\x00\x00"
	// link ""
}
