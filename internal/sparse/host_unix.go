//go:build linux || darwin || freebsd

package sparse

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// SeekData is [Mapped.NextData] for a file of the host.
func SeekData(file *os.File, off int64) int64 {
	next, err := file.Seek(off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return math.MaxInt64
	}
	return max(off, next)
}

// FreeSpace is how many bytes this user may still write in a folder, if that is known.
func FreeSpace(dir string) (bytes int64, known bool) {
	var stat unix.Statfs_t
	if unix.Statfs(dir, &stat) != nil || stat.Blocks == 0 {
		return 0, false
	}
	return int64(stat.Bavail) * int64(stat.Bsize), true //nolint:unconvert // The types differ between systems.
}
