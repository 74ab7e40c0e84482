package disk_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

type advisedDevice struct {
	*bytes.Reader
	advised []disk.Range
}

func (d *advisedDevice) ReadAhead(off, length int64) {
	d.advised = append(d.advised, disk.Range{Offset: off, Length: length})
}

func TestMetadataIsReadAheadWhereItLiesTogether(t *testing.T) {
	const block, window, start = 4096, 128 << 10, 512
	device := &advisedDevice{Reader: bytes.NewReader(make([]byte, start+3*window+2*block))}
	region := disk.NewRegion(device, start, 4*window, nil)
	// The first window has one block, which is wanted twice. The last is cut short.
	for _, number := range []int64{7, 40, 7, 70, 60, 33, 34, 96, 97} {
		_, err := region.Block(number*block, block)
		testenv.Check(t, err)
	}
	if want := []disk.Range{{Offset: start + window, Length: window}, {Offset: start + 3*window, Length: 2 * block}}; !slices.Equal(device.advised, want) {
		t.Errorf("read ahead %v, want %v", device.advised, want)
	}
}
