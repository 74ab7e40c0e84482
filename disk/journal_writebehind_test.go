package disk_test

import (
	"bytes"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// The files fill two batches and a part of a third, in a region that does not start with its medium.
const smallFiles, smallFileSize, smallFilesAt, smallRegionAt, smallRegionSize = 70, 32 << 10, 1 << 20, 4096, 4 << 20

// countedMedium counts the writes of file data, and fails one of them.
type countedMedium struct {
	disk.Medium
	writes atomic.Int32
	fails  int32
}

func (m *countedMedium) WriteAt(p []byte, off int64) (int, error) {
	if off >= smallFilesAt && m.writes.Add(1) == m.fails {
		return 0, syscall.ENOSPC
	}
	return m.Medium.WriteAt(p, off)
}

func smallFile(i int) (data []byte, off int64) {
	return bytes.Repeat([]byte{byte(i + 1)}, smallFileSize), smallFilesAt + int64(i)*smallFileSize
}

func openSmallRegion(t *testing.T, medium disk.Medium, machine *simdisk.Machine) *disk.Journal {
	t.Helper()
	journal, err := disk.OpenJournal(disk.NewRegion(medium, smallRegionAt, smallRegionSize, nil),
		disk.JournalOptions{State: machine.Folder(), Name: "p1", Writable: true, Logger: slog.New(slog.DiscardHandler)})
	testenv.Check(t, err)
	return journal
}

// streamSmallFiles counts the files in the region's second sector, and stops at the first failure.
func streamSmallFiles(t *testing.T, fails int32) (*disk.Journal, *countedMedium, *simdisk.Machine) {
	t.Helper()
	machine := simdisk.New(simdisk.Blank(smallRegionAt + smallRegionSize))
	medium := &countedMedium{Medium: machine.Disk(), fails: fails}
	journal := openSmallRegion(t, medium, machine)
	testenv.Check(t, journal.Start([]disk.Range{{Length: 512}}, true))
	for i := range smallFiles {
		if !streamSmallFile(t, journal, i) {
			break
		}
	}
	return journal, medium, machine
}

func streamSmallFile(t *testing.T, journal *disk.Journal, i int) (ok bool) {
	t.Helper()
	tx := journal.Begin()
	count, err := tx.Edit(512, 512)
	testenv.Check(t, err)
	count[0]++
	if tx.Stream(func() error { return tx.WriteData(smallFile(i)) }) != nil {
		tx.Rollback()
		return false
	}
	tx.Publish()
	_, err = tx.Finish()
	testenv.Check(t, err)
	return true
}

func expectSmallFile(t *testing.T, journal *disk.Journal, want []byte, off int64) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := journal.Region().ReadAt(got, off); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("offset %d starts with %x, want %x: %v", off, got[:4], want[:4], err)
	}
}

func TestSmallStreamedFilesAreJoinedAndSurviveAPowerCut(t *testing.T) {
	journal, medium, machine := streamSmallFiles(t, 0)
	testenv.Check(t, journal.Sync(journal.Latest()))
	if writes := medium.writes.Load(); writes != 3 {
		t.Errorf("there were %d writes", writes)
	}
	after := machine.Now().Cut(1)
	journal = openSmallRegion(t, after.Disk(), after)
	for i := range smallFiles {
		data, off := smallFile(i)
		expectSmallFile(t, journal, data, off)
	}
}

func TestACommitBesideTheStreamNeverOutrunsItsData(t *testing.T) {
	machine := simdisk.New(simdisk.Blank(smallRegionAt + smallRegionSize))
	journal := openSmallRegion(t, machine.Disk(), machine)
	testenv.Check(t, journal.Start([]disk.Range{{Length: 512}}, true))
	var moments []*simdisk.Moment
	machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Changes() {
			moments = append(moments, now())
		}
		return simdisk.Proceed
	})
	var commits sync.WaitGroup
	for i := range smallFiles {
		// The first commit comes just after a batch was sent.
		if streamSmallFile(t, journal, i); i == 32 || i == 40 {
			commits.Go(func() { _ = journal.Sync(journal.Latest()) })
		}
	}
	commits.Wait()
	testenv.Check(t, journal.Sync(journal.Latest()))
	var counted int
	for seed, moment := range append(moments, machine.Now()) {
		after := moment.Cut(uint64(seed))
		recovered := openSmallRegion(t, after.Disk(), after)
		count, err := recovered.Region().Block(512, 512)
		testenv.Check(t, err)
		counted = int(count[0])
		for i := range counted {
			data, off := smallFile(i)
			expectSmallFile(t, recovered, data, off)
		}
	}
	if counted != smallFiles {
		t.Errorf("%d files were durable in the end", counted)
	}
}

func TestStreamedDataComesBeforeLaterReadsAndWrites(t *testing.T) {
	last, off := smallFile(smallFiles - 1)
	journal, _, _ := streamSmallFiles(t, 0)
	expectSmallFile(t, journal, last, off)

	journal, _, _ = streamSmallFiles(t, 0)
	tx := journal.Begin()
	testenv.Check(t, tx.WriteData([]byte("newer"), off))
	tx.Publish()
	sequence, err := tx.Finish()
	testenv.Check(t, errors.Join(err, journal.Sync(sequence)))
	expectSmallFile(t, journal, []byte("newer"), off)
}

func TestNoFileIsCommittedAfterALateWriteFails(t *testing.T) {
	for fails := int32(1); fails <= 3; fails++ {
		journal, _, machine := streamSmallFiles(t, fails)
		if err := journal.Sync(journal.Latest()); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("write %d failed, and the commit gave %v", fails, err)
		}
		after := machine.Now().Kill()
		if count, err := openSmallRegion(t, after.Disk(), after).Region().Block(512, 512); err != nil || count[0] != 0 {
			t.Errorf("write %d failed, and the count is %.1x: %v", fails, count, err)
		}
	}
}
