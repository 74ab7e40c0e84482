package disk_test

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// fullFolder has room for nothing but a log, while full says so.
type fullFolder struct {
	disk.StateFolder
	full func() bool
}

type fullFile struct {
	disk.StateFile
	full func() bool
}

func (f fullFolder) Create(name string) (disk.StateFile, error) {
	file, err := f.StateFolder.Create(name)
	if err != nil || strings.HasSuffix(name, ".log") {
		return file, err
	}
	return fullFile{file, f.full}, nil
}

func (f fullFile) WriteAt(p []byte, off int64) (int, error) {
	if f.full() {
		return 0, syscall.ENOSPC
	}
	return f.StateFile.WriteAt(p, off)
}

func (r *receipted) openOnFullHost(m *simdisk.Machine, full func() bool) *testenv.Log {
	r.t.Helper()
	var log testenv.Log
	var err error
	r.machine = m
	r.Journal, err = disk.OpenJournal(disk.NewRegion(m.Disk(), 0, volumeSize, disk.NewCache(0)), disk.JournalOptions{
		State: fullFolder{m.Folder(), full}, Name: "p1", Writable: true, Logger: slog.New(slog.NewTextHandler(&log, nil)),
	})
	testenv.Check(r.t, err)
	return &log
}

func always() bool { return true }

func TestReceiptsTakeTheRoomThatTheLogLeavesOnAFullHost(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{})
	hasLog := func() bool {
		names, _ := r.machine.Folder().List()
		return slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, ".log") })
	}
	r.change(1, 100)
	r.openOnFullHost(r.machine.Now().Kill(), hasLog)
	r.change(1, 100)
	r.restart()
	r.expect(1, 2)
	r.expectFiles(".receipts .table")
}

// The older table would fit an older copy of the volume, which lacks changes that have receipts.
func TestAHostThatStaysFullIsLeftNoLogAndNoOutdatedTable(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{})
	r.change(1, 100)
	r.restart()
	log := r.openOnFullHost(r.machine, always)
	r.change(1, 100)
	testenv.Check(t, r.Stop())
	r.expect(1, 2)
	if r.expectFiles(".receipts"); strings.Count(log.String(), "no room for receipts") != 1 {
		t.Errorf("the log says: %s", log)
	}
}

func TestATableWithOtherUsesCannotWaitForRoom(t *testing.T) {
	// The second removes a note that the stored table has.
	for _, value := range []string{"changed", ""} {
		r := newReceipted(t, disk.JournalOptions{})
		note := func(value string) {
			r.change(1, 100)
			tx := r.Begin()
			tx.SetNote("k", value)
			tx.Publish()
			_, err := tx.Finish()
			testenv.Check(t, err)
		}
		note("stored")
		r.restart()
		r.openOnFullHost(r.machine, always)
		note(value)
		if err := r.Stop(); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("with the note set to %q, a stop gives %v", value, err)
		}
		r.expectFiles(".draft .log .receipts .table")
	}
}
