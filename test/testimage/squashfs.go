package testimage

import (
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// SquashFS makes an image of a folder with mksquashfs, which also gets the options.
func SquashFS(t testing.TB, folder string, options ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Run(t, "mksquashfs", append([]string{folder, path, "-quiet", "-no-progress", "-processors", "1", "-mem", "64M"}, options...)...)
	return path
}
