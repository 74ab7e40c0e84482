package adapter_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestPartitionsThatOverlapAreOnlyRead(t *testing.T) {
	const firstEntry, entrySize = 446, 16
	path := testimage.Partitioned(t, "dos", testimage.FAT(t, mib, nil), testimage.FAT(t, mib, nil))
	before, err := os.ReadFile(path)
	testenv.Check(t, err)
	// Partition 3 is partition 1 again.
	copy(before[firstEntry+2*entrySize:], before[firstEntry:][:entrySize])
	testimage.Patch(t, path, 0, before[:512])

	image, err := adapter.Open(path, adapter.Options{Writable: true, Force: true})
	testenv.Check(t, err)
	for _, p := range image.Partitions {
		conditions := p.Volume.Info().Conditions
		overlapping := len(conditions) == 1 && conditions[0].Kind == volume.Overlapping
		if want := p.Number != 2; overlapping != want || p.Writable() == want {
			t.Errorf("partition %d: writable is %t, with %v", p.Number, p.Writable(), conditions)
		}
	}
	first := image.Partitions[0]
	_ = first.Volume.(volume.Writable).Update(volume.Transaction{}, func(e volume.Editor) error {
		_, err := e.Create(e.Root(), "new", volume.NewNode{Type: volume.Regular})
		return err
	})
	testenv.Check(t, image.Close())
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the image has changed, or cannot be read: %v", err)
	}

	alone := serveWith(t, path, adapter.Options{Writable: true, Offset: first.Start})
	if !alone.image.Partitions[0].Writable() {
		t.Error("it cannot be written by its offset")
	}
}
