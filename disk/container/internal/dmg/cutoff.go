package dmg

import (
	"bytes"
	"io"
	"slices"

	"github.com/klauspost/compress/zlib"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// StartsLikeOne reports whether a file starts with a chunk of LZFSE, or with a sound one of zlib. That is all
// that shows of an image which has lost its trailer. Chunks of bzip2 and xz pass for files of those formats.
func StartsLikeOne(file disk.Device) bool {
	head := make([]byte, 4)
	if _, err := file.ReadAt(head, 0); err != nil {
		return false
	}
	if slices.Contains([]string{"bvx2", "bvxn", "bvx-"}, string(head)) {
		return true
	}
	if _, err := zlib.NewReader(bytes.NewReader(head)); err != nil {
		return false
	}
	r, err := zlib.NewReader(driver.Buffered(io.NewSectionReader(file, 0, min(file.Size(), maxChunkSize))))
	if err != nil {
		return false
	}
	size, err := io.Copy(io.Discard, io.LimitReader(r, maxChunkSize+1))
	return err == nil && size > 0 && size%sectorSize == 0
}
