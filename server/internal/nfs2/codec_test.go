package nfs2

import (
	"math"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

func TestAFileIDNeverFoldsToZero(t *testing.T) {
	for id, want := range map[volume.FileID]uint32{2: 2, 1<<32 | 4: 5, 7<<32 | 7: math.MaxUint32} {
		if got := foldFileID(id); got != want {
			t.Errorf("%#x folds to %#x, want %#x", id, got, want)
		}
	}
}
