//go:build linux || darwin || freebsd

package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// nextRun trusts only SEEK_DATA to say where there is no data. That also calls reserved space a hole.
func nextRun(file *os.File, info fs.FileInfo, off int64) (start, end int64) {
	hole, err := file.Seek(off, unix.SEEK_HOLE)
	if err != nil || hole > off {
		return off, hole
	}
	data, err := file.Seek(off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		data = info.Size()
	} else if err != nil {
		return off, ToEnd
	}
	const blockUnit = 512
	switch start, end, known := firstExtent(file, off, data); {
	case start < end:
		return start, end
	case !known && info.Sys().(*syscall.Stat_t).Blocks*blockUnit >= info.Size():
		return off, ToEnd
	}
	hole, _ = file.Seek(data, unix.SEEK_HOLE)
	return data, hole
}

// allowHoles lets a new file have holes, as here it always may.
func allowHoles(*os.File) {}
