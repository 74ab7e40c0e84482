package ext2

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// usedImage is a new volume on a medium that is full of old data, as a card is.
func usedImage(t *testing.T, size int, options string) image {
	t.Helper()
	m := image{t, testimage.Blank(t, 0)}
	testenv.Check(t, os.WriteFile(m.path, bytes.Repeat([]byte{0xA5}, size), 0o644))
	testenv.Run(t, "mke2fs", append(strings.Fields("-qF -E nodiscard,lazy_itable_init=1 "+options), m.path)...)
	return m
}

func TestScatteredWritesAndCutsLeaveZerosBetweenAndLeakNothing(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		m := usedImage(t, 12*mib, options)
		s := m.write()
		empty := s.free()
		file, random := s.create(s.Root(), "f", volume.Regular), rand.New(rand.NewPCG(1, 2))
		var want []byte
		resize := func(size int) { want = append(want, make([]byte, max(0, size-len(want)))...)[:size] }
		for round, size := range []int{3*mib + 1, 700_001, 2 * mib, 5000, 0} {
			for range 900 >> round {
				data, off := testimage.Noise(fmt.Sprint(random.Int()), 1+random.IntN(1500)), random.IntN(4*mib)
				s.must(s.put(file, data, int64(off)))
				resize(max(len(want), off+len(data)))
				copy(want[off:], data)
			}
			s.must(s.resize(file, int64(size)))
			resize(size)
			s.finish()
			m.expectFile("f", want)
			s = m.write()
		}
		s.must(s.remove(s.Root(), "f"))
		if got := s.free(); got != empty {
			t.Errorf("usage is %+v, and was %+v", got, empty)
		}
		s.finish()
	})
}

func TestExtentTreesDeepenAndCollapse(t *testing.T) {
	t.Parallel()
	const extents = 1300
	m := makeImage(t, 12*mib, nil, "-t ext4 -b 1024")
	block := testimage.Noise("block", 1024)
	expectDepth := func(name string, want int64) {
		t.Helper()
		if got := m.numbers(m.inspect("dump_extents %s", name), `\n *0/ *(\d)`)[0]; got != want {
			t.Errorf("%s has depth %d, want %d", name, got, want)
		}
	}
	s := m.write()
	rising, falling := s.create(s.Root(), "rising", volume.Regular), s.create(s.Root(), "falling", volume.Regular)
	for i := range int64(extents) {
		s.must(s.put(rising, block, i*2048))
		s.must(s.put(falling, block, (extents-1-i)*2048))
	}
	s.finish()
	for _, name := range []string{"rising", "falling"} {
		expectDepth(name, 2)
		m.expectFile(name, bytes.Repeat(slices.Concat(block, make([]byte, 1024)), extents)[:extents*2048-1024])
	}
	for depth, left := range slices.Backward([]int64{4, 300}) {
		s = m.write()
		s.must(s.resize(falling, left*2048))
		s.finish()
		expectDepth("falling", int64(depth))
	}
}

func TestWritesIntoUnwrittenExtentsShowNoOldData(t *testing.T) {
	t.Parallel()
	m := usedImage(t, 8*mib, "-t ext4 -b 1024")
	m.debugfs("write /dev/null f", "fallocate f 0 999", "sif f size 500000")
	s := m.write()
	file, before := volumetest.Find(t, s, "f").Ref, s.free()
	want := make([]byte, 700_000)
	for off := 1; off < len(want); off += 3333 {
		want[off] = 'x'
		s.must(s.put(file, []byte{'x'}, int64(off)))
	}
	s.must(s.resize(file, int64(len(want))))
	s.finish()
	m.expectFile("f", want)

	s = m.write()
	s.must(s.put(file, want, 0))
	if got := s.free(); before.FreeBytes-got.FreeBytes > 1024 {
		t.Errorf("%d bytes are free, and were %d before the extents were split", got.FreeBytes, before.FreeBytes)
	}
	s.finish()
	m.expectFile("f", want)
}

func TestTheLastByteOfTheLargestFile(t *testing.T) {
	formats := []string{"-t ext2 -b 1024 -O ^large_file", "-t ext2 -b 4096", "-t ext2 -r 0", "-t ext4 -b 4096", "-t ext4 -b 1024 -O ^huge_file"}
	eachFormat(t, formats, func(t *testing.T, options string) {
		m := makeImage(t, 8*mib, nil, options)
		s := m.write()
		file, limit := s.create(s.Root(), "f", volume.Regular), s.Info().MaxFileSize
		s.must(s.put(file, []byte("end"), limit-3))
		expectError(t, s.put(file, []byte("x"), limit), volume.ErrTooBig)
		s.finish()
		m.expectStat("f", fmt.Sprint("Size: ", limit))
		size := m.blockSize()
		at := m.blockOffset("f", (limit-3)/size) + (limit-3)%size
		if got := m.bytes()[at-1:][:4]; string(got) != "\x00end" {
			t.Errorf("the file ends in %q", got)
		}
		s = m.write()
		s.must(s.resize(file, 1))
		s.finish()
		m.expectStat("f", "Blockcount: 0")
	})
}

func TestAFileWithABlockMapKeepsItsLimitAmongExtents(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("old", 10)}, "-t ext2 -b 1024")
	m.debugfs("feature extent")
	s := m.write()
	expectError(t, s.put(volumetest.Find(t, s, "old").Ref, []byte("x"), 20<<30), volume.ErrTooBig)
	s.must(s.put(s.create(s.Root(), "new", volume.Regular), []byte("x"), 20<<30))
	s.finish()
}

func TestFilesThatGrowTogetherStayInFewPieces(t *testing.T) {
	eachFormat(t, []string{"-t ext2 -b 4096", "-t ext4 -b 4096"}, func(t *testing.T, options string) {
		const chunks, chunk = 256, 16 << 10
		s := makeImage(t, 120*mib, nil, options).write()
		var files []volume.Ref
		for i := range 4 {
			files = append(files, s.create(s.Root(), fmt.Sprint(i), volume.Regular))
		}
		data := make([]byte, chunk)
		for i := range int64(chunks) {
			for n, file := range files {
				// Half of the files get each four writes in reverse order.
				s.must(s.put(file, data, (i^int64(n%2*3))*chunk))
			}
		}
		for n, file := range files {
			if got := s.pieces(file); got > 12 {
				t.Errorf("file %d is in %d pieces after %d writes", n, got, chunks)
			}
		}
		s.finish()
	})
}

func TestFilesThatHaveStoppedGrowingLeaveFewGaps(t *testing.T) {
	t.Parallel()
	const files, chunk = 10 * maxWindows, 8 << 10
	s := makeImage(t, 64*mib, nil, "-t ext4 -b 4096 -O ^has_journal -N 1024").write()
	var end int64
	for i := range files {
		file := s.create(s.Root(), fmt.Sprint(i), volume.Regular)
		s.must(s.put(file, make([]byte, chunk), 0))
		s.must(s.put(file, make([]byte, chunk), chunk))
		s.must(s.Map(file, 0, 2*chunk, func(x volume.Extent) bool { end = max(end, x.DiskOffset); return true }))
	}
	if stored := int64(files * 2 * chunk); end > stored*3/2 {
		t.Errorf("%d bytes are spread over %d", stored, end)
	}
	s.finish()
}

func TestOnlyThePrivilegedGetTheReserveAndRootGetsEveryBlock(t *testing.T) {
	eachFormat(t, []string{"-t ext2 -b 1024 -g 1024", "-t ext4 -b 1024 -g 1024"}, func(t *testing.T, options string) {
		m := usedImage(t, 12*mib, options+" -m 10")
		m.debugfs("ssv def_resuid 7", "ssv def_resgid 8")
		s := m.write()
		file, spare, start := s.create(s.Root(), "f", volume.Regular), s.create(s.Root(), "spare", volume.Regular), s.free()
		fill := func() volume.Usage {
			for _, step := range []struct {
				file volume.Ref
				size int
			}{{file, 64 << 10}, {file, 1024}, {spare, 1024}} {
				var err error
				for data := make([]byte, step.size); err == nil; {
					err = s.put(step.file, data, s.attr(step.file).Size)
				}
				expectError(t, err, volume.ErrNoSpace)
			}
			return s.free()
		}
		s.how.UID = 1000
		if left := fill(); left.AvailableBytes != 0 || left.FreeBytes != start.FreeBytes-start.AvailableBytes {
			t.Errorf("a user left %+v of %+v", left, start)
		}
		for _, how := range []volume.Transaction{{UID: 7}, {UID: 1000, GID: 8}, {UID: 1000, Groups: []volume.GID{8}}} {
			s.how = how
			s.must(s.put(file, make([]byte, 1024), s.attr(file).Size))
		}
		s.how = volume.Transaction{Unstable: true}
		if left, size := fill(), s.attr(file).Size; left.FreeBytes != 0 || size < start.FreeBytes*99/100 {
			t.Errorf("root stored %d bytes of %d, and left %d", size, start.FreeBytes, left.FreeBytes)
		}
		s.finish()
	})
}

func TestShrinkingClearsTheTailAndGrowingClearsAnothersTail(t *testing.T) {
	t.Parallel()
	cut, left := testimage.File("cut", 1024), testimage.File("left", 3072)
	m := makeImage(t, 2*mib, volumetest.Tree{cut, left}, "-t ext2 -b 1024")
	m.debugfs("sif left size 10")
	s := m.write()
	s.must(s.resize(volumetest.Find(t, s, "cut").Ref, 10))
	s.must(s.put(volumetest.Find(t, s, "left").Ref, []byte("x"), 3000))
	s.finish()
	if got := m.bytes()[m.blockOffset("cut", 0):][:1024]; !bytes.Equal(got, append(cut.Content(0, 10), make([]byte, 1014)...)) {
		t.Errorf("the last block holds %x", got)
	}
	m.expectFile("left", slices.Concat(left.Content(0, 10), make([]byte, 2990), []byte("x")))
}

func TestShrinkingAndGrowingInOneTransaction(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		const size = 3 * stepBudget * 2048
		m := makeImage(t, 8*mib, nil, options)
		s := m.write()
		file := s.create(s.Root(), "f", volume.Regular)
		for off := int64(0); off < size; off += 2048 {
			s.must(s.put(file, []byte("old"), off))
		}
		s.must(s.Update(s.how, func(e volume.Editor) error {
			s.must(e.SetAttr(file, volume.Settings{Size: new(int64(1))}))
			return e.Write(file, []byte("new"), size)
		}))
		s.finish()
		m.expectFile("f", slices.Concat([]byte("o"), make([]byte, size-1), []byte("new")))
	})
}

// A log that a crash left may hold this note, so its form must never change.
func TestPendingNoteIsAStoredFormat(t *testing.T) {
	golden, err := os.ReadFile("testdata/pending.golden")
	testenv.Check(t, err)
	inodes := []inodeNumber{12, 0xA1B2C3D4}
	if got := fmt.Sprintf("%s %x\n", pendingNote, encodePending(inodes)); got != string(golden) {
		t.Errorf("got %q, want %q", got, golden)
	}
	if got, err := decodePending(encodePending(inodes)); err != nil || !slices.Equal(got, inodes) {
		t.Errorf("decoded %v, %v", got, err)
	}
	for _, value := range []string{"\x02\x00\x00\x00\x0c", "\x01", "\x01\x00"} {
		if _, err := decodePending(value); err == nil {
			t.Errorf("%q was accepted", value)
		}
	}
}
