package adapter

import (
	"math"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

func TestPartitionsShareThe32BitsWhereTheyFit(t *testing.T) {
	const gib = 1 << 30 / 32 // FAT has an id for each 32 bytes.
	huge, large, small := volume.Info{MaxFileID: 1000 * gib}, volume.Info{MaxFileID: 100 * gib}, volume.Info{MaxFileID: gib}
	ext := volume.Info{MaxFileID: 60_000_000, Features: volume.Owners}
	var partitions []*Export
	for i, info := range []volume.Info{huge, large, ext, small, ext} {
		partitions = append(partitions, &Export{info: info, number: i + 1})
	}
	numberPartitions(partitions)
	idOf := func(x *Export, own volume.FileID) volume.FileID {
		return (&Node{export: x, numbering: x.imageNumbering}).fileID(own)
	}
	var last volume.FileID
	for _, i := range []int{2, 4, 3, 1, 0} {
		x := partitions[i]
		if first := idOf(x, 1); first <= last || first > math.MaxUint32 {
			t.Errorf("p%d starts at %d, after %d", x.number, first, last)
		}
		last = idOf(x, x.info.MaxFileID)
	}
	for _, x := range partitions {
		stray := idOf(x, x.info.MaxFileID+1)
		if stray <= last {
			t.Errorf("an id beyond p%d's range becomes %d", x.number, stray)
		}
		last = stray
	}
}
