package disk_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// The volume of these tests has an allocation table at its start, then the files, and a directory at its
// end. Its free space shows deleted files.
const (
	fileCount   = 5
	fileRoom    = 160 << 10
	directoryAt = blockSize + fileCount*fileRoom
	filesVolume = directoryAt + fileCount*blockSize
	deletedByte = 0xEE
)

func filesMachine() *simdisk.Machine {
	return simdisk.New(simdisk.Blank(filesVolume).Patched(filled(deletedByte, fileCount*fileRoom), blockSize))
}

func openFiles(t *testing.T, m *simdisk.Machine) rig {
	t.Helper()
	options := disk.JournalOptions{State: m.Folder(), Name: "p1", Writable: true, Logger: quiet}
	j, err := disk.OpenJournal(disk.NewRegion(m.Disk(), 0, filesVolume, disk.NewCache(0)), options)
	testenv.Check(t, err)
	return rig{j, t, m}
}

func fileAt(n int) int64 { return blockSize + int64(n)*fileRoom }

// createFile takes a size in KiB.
func createFile(n int, size byte) func(*disk.Tx) error {
	return func(tx *disk.Tx) error {
		table, err := tx.Edit(0, blockSize)
		table[n] = 1
		return errors.Join(err, fill(tx.Edit(directoryAt+int64(n)*blockSize, blockSize))(size), tx.WriteData(filled(1, int64(size)<<10), fileAt(n)))
	}
}

// exposed counts the deleted bytes in each file that an image lists.
func exposed(image simdisk.Image) (counts [fileCount]int) {
	for n := range counts {
		var entry [1]byte
		_, _ = image.ReadAt(entry[:], directoryAt+int64(n)*blockSize)
		data := make([]byte, int(entry[0])<<10)
		_, _ = image.ReadAt(data, fileAt(n))
		counts[n] = bytes.Count(data, []byte{deletedByte})
	}
	return counts
}

// writeFiles makes files of both kinds, and overwrites parts of them. It returns the machine at each I/O.
func writeFiles(t *testing.T, random *rand.Rand) (moments []*simdisk.Moment) {
	r := openFiles(t, filesMachine()).start()
	r.machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Changes() {
			moments = append(moments, now())
		}
		return simdisk.Proceed
	})
	var sizes []byte
	for len(sizes) < fileCount {
		if len(sizes) == 0 || random.IntN(2) == 0 {
			sizes = append(sizes, []byte{3, 100, 150}[random.IntN(3)])
			r.finish(createFile(len(sizes)-1, sizes[len(sizes)-1]))
		} else {
			n := random.IntN(len(sizes))
			start := random.Int64N(int64(sizes[n])<<10 - 700)
			r.finish(func(tx *disk.Tx) error { return tx.WriteData(filled(byte(2+random.IntN(99)), 700), fileAt(n)+start) })
		}
		if random.IntN(2) == 0 {
			testenv.Check(t, r.Sync(r.Latest()))
		}
	}
	testenv.Check(t, r.Sync(r.Latest()))
	return append(moments, r.machine.Now())
}

func TestALogGivesNoFileOfAnOlderCopyAnothersBytes(t *testing.T) {
	replayed, refused := 0, 0
	for seed := range *crashSeeds {
		random := rand.New(rand.NewPCG(seed, 0))
		moments := writeFiles(t, random)
		for range 40 {
			// The copy takes its time: it reads the directory later than the rest, and the log last.
			rest := random.IntN(len(moments))
			later := func(than int) int { return than + random.IntN(2)*random.IntN(len(moments)-than) }
			directory, end := later(rest), make([]byte, filesVolume-directoryAt)
			_, _ = moments[directory].Kill().Image().ReadAt(end, directoryAt)
			copied := moments[rest].Kill().Image().Patched(end, directoryAt)
			after := openFiles(t, moments[later(directory)].Kill().WithImage(copied))
			if after.Started() {
				replayed++
			} else if refused++; after.machine.Image().Digest() != copied.Digest() || len(after.files(".aside")) != 1 {
				t.Fatalf("seed %d: a log that was refused changed the copy, or is gone", seed)
			}
			if got := exposed(after.machine.Image()); after.Started() && got != [fileCount]int{} {
				t.Fatalf("seed %d: after a replay, the files show %v deleted bytes", seed, got)
			}
		}
	}
	if replayed == 0 || refused == 0 {
		t.Errorf("%d logs were replayed and %d refused", replayed, refused)
	}
}

func TestOverwritingFlushedDataNeverCostsTheLog(t *testing.T) {
	for seed := range *crashSeeds {
		random := rand.New(rand.NewPCG(seed, 1))
		for i, moment := range writeFiles(t, random) {
			if after := openFiles(t, moment.Cut(random.Uint64())); !after.Started() || exposed(after.machine.Image()) != [fileCount]int{} {
				t.Fatalf("seed %d: after a cut at I/O %d, the folder has %v", seed, i, after.files(""))
			}
		}
	}
}

func TestZeroedSpaceMayBecomeMetadata(t *testing.T) {
	for _, together := range []bool{true, false} {
		r := openFiles(t, filesMachine()).start()
		r.finish(createFile(0, 150))
		last := r.finish(func(tx *disk.Tx) error { return tx.ZeroData(disk.Range{Offset: fileAt(1), Length: 4 * blockSize}) })
		if !together {
			testenv.Check(t, r.Sync(last))
		}
		r.commit(setBlock(fileAt(1)/blockSize+1, 9))
		for seed := range uint64(30) {
			openFiles(t, r.machine.Now().Cut(seed)).expectBlock(fileAt(1)/blockSize+1, 9)
		}
	}
}

func TestOverwritesBesideCommitsKeepTheChecksumsRight(t *testing.T) {
	r := openFiles(t, filesMachine()).start()
	var moments []*simdisk.Moment
	r.machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush {
			moments = append(moments, now())
		}
		return simdisk.Proceed
	})
	written, failure := make(chan disk.Sequence, 1), make(chan error)
	go func() {
		var err error
		for last := range written {
			err = errors.Join(err, r.Sync(last))
		}
		failure <- err
	}()
	for i := range byte(60) {
		written <- r.finish(func(tx *disk.Tx) error {
			return errors.Join(setBlock(0, i)(tx), tx.WriteData(filled(i, 150<<10), fileAt(int(i/2%2))))
		})
	}
	close(written)
	testenv.Check(t, <-failure)
	for i, moment := range moments {
		if after := openFiles(t, moment.Cut(uint64(i))); !after.Started() {
			t.Fatalf("after a cut at flush %d, the folder has %v", i, after.files(""))
		}
	}
}

func TestACopyFromBeforeTheLastCheckpointIsRefused(t *testing.T) {
	r := startedRig(t)
	older := r.machine.Image()
	testenv.Check(t, r.commit(setBlock(1, 1)).Checkpoint())
	r.commit(setBlock(2, 2)).commit(setBlock(3, 3))
	if after := openRig(t, r.machine.WithImage(older), fixed); after.Started() {
		t.Error("the log was replayed")
	}
}

func TestATableDoesNotFitAnOlderCopy(t *testing.T) {
	r := openFiles(t, filesMachine()).start()
	older := r.machine.Image()
	testenv.Check(t, r.commit(createFile(0, 150)).commit(setNote("k", "v")).Stop())
	if openFiles(t, r.machine.WithImage(older)).Region().Note("k") != "" {
		t.Error("the copy has the notes")
	}
}
