package hostfs

import (
	"io/fs"
	"math"
	"os"
)

// ToEnd is the end of a run that lasts as long as the file can be read, whatever its size claims.
const ToEnd = math.MaxInt64

// NextRun returns the next run of a file, from an offset on, that is not a real hole. Written zeros are
// none, and nor is space that was reserved, as a swap file's is.
func NextRun(file *os.File, info fs.FileInfo, off int64) (start, end int64) {
	if off >= info.Size() {
		return off, ToEnd
	}
	if start, end = nextRun(file, info, off); start >= info.Size() || end >= info.Size() || end <= start {
		end = ToEnd
	}
	return max(off, min(start, info.Size())), end
}
