package mbr_test

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

type notedReads struct {
	*bytes.Reader
	offsets []int64
}

func (n *notedReads) ReadAt(p []byte, off int64) (int, error) {
	n.offsets = append(n.offsets, off)
	return n.Reader.ReadAt(p, off)
}

func TestNoOtherSectorSizeIsTriedOnceOneFitsEveryEntry(t *testing.T) {
	data, err := os.ReadFile(testimage.Partitioned(t, "dos", testimage.FAT(t, 4*testimage.MiB, nil)))
	testenv.Check(t, err)
	device := &notedReads{Reader: bytes.NewReader(data)}
	table, err := mbr.Read(device, 0)
	testenv.Check(t, err)
	if start := table.Partitions[0].Start; !slices.Contains(device.offsets, start) || slices.Contains(device.offsets, 2*start) {
		t.Errorf("for a partition at %d, it read at %v", start, device.offsets)
	}
}
