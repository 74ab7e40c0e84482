package mbr_test

import (
	"slices"
	"testing"
)

func TestOverlapsInAnMBRAreMarked(t *testing.T) {
	sound, want := sample(t, 512, logicalScript)
	const mebibyte = 2048
	// Each case moves partition 4.
	for _, c := range []struct {
		start, size uint32
		marked      []int
		warnings    []string
	}{
		{mebibyte, mebibyte, []int{1, 4}, []string{"1 overlaps partition 4", "4 overlaps partition 1"}},
		{1, mebibyte, []int{1, 4}, []string{"4 overlaps partition 1", "1 overlaps partition 4"}},
		{1, mebibyte - 1, nil, nil},
		{0, 1, []int{4}, []string{"4 overlaps the partition table"}},
		{2 * mebibyte, 1, []int{4}, []string{"4 overlaps the partition table"}},
		{5*mebibyte + 1, 4 * mebibyte, []int{4, 6, 7}, []string{"6 overlaps partition 4", "4 overlaps partition 6", "7 overlaps partition 4"}},
	} {
		image := slices.Clone(sound)
		setEntry(entry(image, 0, 3), 0x83, c.start, c.size)
		want.Partitions[1].Start, want.Partitions[1].Size = int64(c.start)*512, int64(c.size)*512
		for i, p := range want.Partitions {
			want.Partitions[i].Overlaps = slices.Contains(c.marked, p.Number)
		}
		expect(t, image, want, c.warnings...)
	}
}

func TestPartitionThatCoversAGPTIsMarked(t *testing.T) {
	image, want := sample(t, 512, gptScript)
	// Partition 3 starts in the last sector of the primary's entries.
	le.PutUint64(image[2*512+2*128+lastLBAAt-8:], 33)
	reseal(image, 512)
	p := &want.Partitions[1]
	p.Start, p.Size, p.Overlaps = 33*512, p.Start+p.Size-33*512, true
	expect(t, image, want, "differs from the primary", "3 overlaps the partition table")
}
