package fat

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
)

// metadata returns the bytes from off to the end of the block that holds it. It is the only way to
// the block cache. The result must not be changed, and ends on a multiple of 512.
func (v *Volume) metadata(a area, off int64) ([]byte, error) {
	start := off - (off-a.start)&(a.blockSize-1)
	end := min(start+a.blockSize, a.end())
	// The sectors before a cut stay readable, though their block is not whole.
	if present := v.region.Present() &^ (minSectorSize - 1); off < present {
		end = min(end, present)
	}
	block, err := v.region.Block(start, int(end-start))
	if err != nil {
		return nil, err
	}
	return block[off-start:], nil
}

// missing explains an offset that the region does not hold.
func (v *Volume) missing(off int64) error {
	cause := disk.ErrCutOff
	if off >= v.region.Size() {
		cause = disk.ErrOutside
	}
	return fmt.Errorf("the bytes from offset %d are %w", off, cause)
}

// isMissing tells bytes that the image will never have from a read that may work next time.
func isMissing(err error) bool {
	return errors.Is(err, disk.ErrCutOff) || errors.Is(err, disk.ErrOutside)
}
