package ext2

import (
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func extentsOf(t testing.TB, v *fileSystem, file volume.Ref, from int64) []volume.Extent {
	t.Helper()
	var extents []volume.Extent
	testenv.Check(t, v.Map(file, from, math.MaxInt64, func(e volume.Extent) bool {
		extents = append(extents, e)
		return true
	}))
	return extents
}

func sparseFile(path string, offsets ...int64) volumetest.File {
	const length = 2000
	f := testimage.File(path, 0)
	for _, off := range offsets {
		f.Chunks = append(f.Chunks, volumetest.Chunk{Offset: off, Data: testimage.Noise(fmt.Sprint(off), length)})
		f.Size = off + length
	}
	return f
}

// fragmented is a file "f" of the given number of extents, with holes before and between them.
func fragmented(extents int64) volumetest.File {
	var offsets []int64
	for i := range extents {
		offsets = append(offsets, (i+1)*8192)
	}
	return sparseFile("f", offsets...)
}

func TestLargeFilesAcrossEveryLevelOfIndirection(t *testing.T) {
	t.Parallel()
	const single, double, triple = 12 << 10, (12 + 256) << 10, (12 + 256 + 256*256) << 10
	tree := volumetest.Tree{sparseFile("f", single-1000, double-1000, triple-1000, 1<<32-1000, 15<<30)}
	for _, format := range []string{"ext2", "ext4"} {
		m := makeImage(t, 4*mib, tree, "-b 1024 -t "+format)
		m.check(t, tree)
		m.checkDiskOffsets(tree)
	}
}

func TestDeepExtentTree(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{fragmented(400)}
	m := makeImage(t, 4*mib, tree, "-t ext4 -b 1024")
	if depth := m.numbers(m.debugfs("ex f"), `0/ *(\d+)`)[0]; depth < 2 {
		t.Fatalf("the tree has depth %d", depth)
	}
	m.check(t, tree)
	m.checkDiskOffsets(tree)
}

func TestUnwrittenExtentsReadAsZerosAroundAWrittenByte(t *testing.T) {
	t.Parallel()
	f := testimage.File("f", 0)
	f.Size, f.Chunks = 100<<10, []volumetest.Chunk{{Offset: 50<<10 + 7, Data: []byte{1}}}
	m := makeImage(t, 4*mib, volumetest.Tree{f}, "-t ext4 -b 1024")
	m.debugfs("fallocate f 0 48", "fallocate f 52 89", fmt.Sprint("sif f size ", f.Size))
	for _, block := range []int64{0, 48, 52, 89} {
		m.patch(m.blockOffset("f", block), []byte("left by an earlier file")...)
	}
	m.check(t, volumetest.Tree{f})
}

func TestContiguousDataTakesOneRead(t *testing.T) {
	t.Parallel()
	f := testimage.File("f", mib)
	for _, format := range []string{"ext2", "ext4"} {
		m := makeImage(t, 64*mib, volumetest.Tree{f}, "-b 4096 -t "+format)
		// debugfs prints each contiguous stretch as (first-last):blocks.
		want := int64(len(regexp.MustCompile(`\([\d-]+\):`).FindAllString(m.debugfs("stat f"), -1)))
		v, reads := m.openCounting()
		testimage.ExpectContent(t, v, f)
		reads.Store(0)
		if testimage.ExpectContent(t, v, f); reads.Load() != want {
			t.Errorf("%s: %d reads, want %d", format, reads.Load(), want)
		}
	}
}

func TestDamagedMapsFailOnlyTheirFile(t *testing.T) {
	t.Parallel()
	other := testimage.File("other", 20_000)
	tree := volumetest.Tree{fragmented(3), other}
	const plain, extents = "-t ext2", "-t ext4"
	for _, c := range []struct{ options, command, want string }{
		{plain, "sif f block[8] 999999", "block map.*outside"},
		{plain, "sif f block[IND] 999999", "block map.*outside"},
		{extents, "sif f block[0] 0", "extent tree.*header"},
		{extents, "sif f block[1] 0x00060004", "extent tree.*deep"},
		{extents, "sif f block[5] 999999", "extent tree.*outside"},
		{extents, "sif f block[6] 9", "extent tree.*overlap"},
	} {
		m := makeImage(t, 4*mib, tree, c.options)
		m.debugfs(c.command)
		v := m.open()
		_, err := testimage.ReadAll(t, v, "f")
		expectDamage(t, err, c.want)
		testimage.ExpectContent(t, v, other)
	}
}

func TestBlockMapThatPointsAtItselfEnds(t *testing.T) {
	t.Parallel()
	m := makeImage(t, mib, volumetest.Tree{testimage.File("f", 1)}, "-t ext2 -b 4096")
	const block = 250
	m.patch(block*4096, slices.Repeat(binary.LittleEndian.AppendUint32(nil, block), 1024)...)
	m.debugfs(fmt.Sprint("sif f block[TIND] ", block), "sif f size 0x40000000000")
	v := m.open()
	err := v.Map(volumetest.Find(t, v, "f").Ref, 0, math.MaxInt64, func(volume.Extent) bool { return true })
	expectDamage(t, err, "block map.*over and over")
}
