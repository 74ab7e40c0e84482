package container

import (
	"io"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Underlying says where the first of length bytes from off are stored: count of them, in source from at on. The count
// is zero if that is not known. [disk.Region.Lend] follows it down to the host's files.
func (d *Disk) Underlying(off, length int64) (source io.ReaderAt, at, count int64) {
	return sparse.Within(d.device, off, length)
}
