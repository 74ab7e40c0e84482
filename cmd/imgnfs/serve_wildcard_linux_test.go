package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestServePassesOverAStateFolderThatAWildcardMatched(t *testing.T) {
	image := imageIn(t, t.TempDir())
	testenv.Check(t, os.Mkdir(image+".imgnfs", 0o700))
	imgnfs(t, "serve", image+".imgnfs").expect(t, 1, "it is a folder")
	matched, err := filepath.Glob(filepath.Join(filepath.Dir(image), "*"))
	testenv.Check(t, err)
	imgnfs(t, append([]string{"serve", "--rw"}, matched...)...).expect(t, 0, " writable")
}
