//go:build !(linux || darwin || freebsd || windows)

package hostfs

import (
	"io/fs"
	"os"
)

func nextRun(_ *os.File, _ fs.FileInfo, off int64) (start, end int64) { return off, ToEnd }

// allowHoles lets a new file have holes, as here it always may.
func allowHoles(*os.File) {}
