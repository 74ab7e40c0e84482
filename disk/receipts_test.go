package disk_test

import (
	"fmt"
	"log/slog"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// receipted is a journal whose changes are numbered, and have their numbers as receipts.
type receipted struct {
	*disk.Journal
	t       *testing.T
	machine *simdisk.Machine
	options disk.JournalOptions
	last    int
}

func newReceipted(t *testing.T, options disk.JournalOptions) *receipted {
	options.Writable = true
	r := &receipted{t: t, options: options}
	r.open(simdisk.New(simdisk.Blank(volumeSize)))
	return r
}

func (r *receipted) open(m *simdisk.Machine) {
	r.t.Helper()
	var err error
	r.machine = m
	r.Journal, err = openJournal(m, r.options)
	testenv.Check(r.t, err)
	if r.options.Removable {
		_, err = r.Identify(witness)
		testenv.Check(r.t, err)
	}
}

// change makes so many durable changes. With nothing to keep, they have no receipts.
func (r *receipted) change(count, keep int) {
	r.t.Helper()
	if !r.Started() {
		testenv.Check(r.t, r.Start(witness, true))
	}
	for range count {
		tx := r.Begin()
		block, err := tx.Edit(0, blockSize)
		testenv.Check(r.t, err)
		r.last++
		if copy(block, strconv.Itoa(r.last)); keep > 0 {
			testenv.Check(r.t, tx.AddReceipt([]byte(strconv.Itoa(r.last)), keep))
		}
		tx.Publish()
		last, err := tx.Finish()
		testenv.Check(r.t, err)
		testenv.Check(r.t, r.Sync(last))
	}
}

func (r *receipted) restart() {
	r.t.Helper()
	testenv.Check(r.t, r.Stop())
	testenv.Check(r.t, r.Close())
	r.open(r.machine)
}

func (r *receipted) expect(want ...int) {
	r.t.Helper()
	receipts, err := r.Receipts()
	testenv.Check(r.t, err)
	var got []int
	for _, receipt := range receipts {
		number, _ := strconv.Atoi(string(receipt.Data))
		got = append(got, number)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.t.Errorf("the receipts are %v, want %v", got, want)
	}
}

func (r *receipted) expectFiles(want string) {
	r.t.Helper()
	names, err := r.machine.Folder().List()
	for i, name := range names {
		names[i] = path.Ext(name)
	}
	if got := strings.Join(names, " "); err != nil || got != want {
		r.t.Errorf("the folder holds %q, want %q: %v", got, want, err)
	}
}

// cost counts what some work flushes and writes.
func (r *receipted) cost(work func()) (flushes int, written int64) {
	r.machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		switch io.Kind {
		case simdisk.Flush:
			flushes++
		case simdisk.Write:
			written += io.Length
		default:
		}
		return simdisk.Proceed
	})
	defer r.machine.SetHook(nil)
	work()
	return flushes, written
}

func TestReceiptsOutliveEveryKindOfStop(t *testing.T) {
	for _, removable := range []bool{false, true} {
		r := newReceipted(t, disk.JournalOptions{Removable: removable})
		r.change(1, 100)
		r.open(r.machine.Now().Kill())
		r.change(1, 100)
		testenv.Check(t, r.Checkpoint())
		r.change(1, 100)
		r.open(r.machine.Now().Cut(1))
		r.change(1, 100)
		r.restart()
		r.change(1, 0)
		r.restart()
		r.expect(1, 2, 3, 4)
		r.expectFiles(".receipts .table")
	}
}

func TestTheNewestReceiptsReplaceTheOldest(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{})
	r.change(10, 4)
	r.expect(7, 8, 9, 10)
	r.restart()
	r.change(1, 4)
	r.restart()
	r.expect(8, 9, 10, 11)
	r.change(3, 6)
	r.restart()
	r.expect(9, 10, 11, 12, 13, 14)
}

func TestAReceiptIsRefusedOrRolledBackWithItsChange(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{})
	r.change(1, 0)
	tx := r.Begin()
	if tx.AddReceipt(make([]byte, disk.MaxReceiptSize+1), 1) == nil {
		t.Error("a receipt that fits no slot is accepted")
	}
	testenv.Check(t, tx.AddReceipt(make([]byte, disk.MaxReceiptSize), 1))
	tx.Rollback()
	r.restart()
	r.expectFiles("")
}

func TestReceiptsCostNoFlushAndCheckpointsDoNotGrow(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{})
	r.change(1, 1<<16)
	without, _ := r.cost(func() { r.change(10, 0) })
	if with, _ := r.cost(func() { r.change(10, 1<<16) }); with != without || with != 10 {
		t.Errorf("ten changes take %d flushes with receipts, and %d without", with, without)
	}
	var costs []string
	for _, history := range []int{1, 2000} {
		r.change(history, 1<<16)
		testenv.Check(t, r.Checkpoint())
		r.change(10, 1<<16)
		flushes, written := r.cost(func() { testenv.Check(t, r.Checkpoint()) })
		costs = append(costs, fmt.Sprintf("%d flushes of %d bytes", flushes, written))
	}
	if costs[0] != costs[1] {
		t.Errorf("a checkpoint takes %s early, and %s late", costs[0], costs[1])
	}
}

// The changes may be gone, as when an older copy was put back, and then their repeats must run.
func TestReceiptsAreVoidOnceTheVolumeIsChangedElsewhere(t *testing.T) {
	var log testenv.Log
	r := newReceipted(t, disk.JournalOptions{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	r.change(1, 100)
	r.restart()
	older := r.machine.Image()
	r.change(1, 100)
	r.restart()
	r.open(r.machine.WithImage(older))
	r.expect()
	if r.expectFiles(""); log.String() != "" {
		t.Errorf("that is worth no word, but the log says: %s", &log)
	}
}

func TestACardsReceiptsWaitForThatCard(t *testing.T) {
	r := newReceipted(t, disk.JournalOptions{Removable: true})
	r.change(2, 100)
	testenv.Check(t, r.Close())
	pulled := r.machine.Image()
	r.open(r.machine.WithImage(simdisk.Blank(volumeSize)))
	r.expect()
	r.change(1, 100)
	r.restart()
	r.expect(3)
	r.open(r.machine.WithImage(pulled))
	r.expect(1, 2)
}

func TestExpiredReceiptsLeaveNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReceipted(t, disk.JournalOptions{})
		r.change(1, 100)
		time.Sleep(time.Minute)
		r.change(1, 100)
		r.restart()
		time.Sleep(disk.ReceiptLifetime - time.Second)
		if r.expect(2); r.ExpireReceipts() != time.Second {
			t.Errorf("the last has %v left", r.ExpireReceipts())
		}
		r.expectFiles(".receipts .table")
		time.Sleep(time.Second)
		if r.expect(); r.ExpireReceipts() != 0 {
			t.Error("there is more to expire")
		}
		r.expectFiles("")

		r.change(1, 100)
		r.restart()
		r.expect(3)
		time.Sleep(disk.ReceiptLifetime)
		r.open(r.machine)
		r.expectFiles("")
		r.change(1, 0)
		r.restart()
		r.expectFiles("")
	})
}

func TestExpiryKeepsATableThatHasOtherUses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, removable := range []bool{false, true} {
			r := newReceipted(t, disk.JournalOptions{Removable: removable})
			r.change(1, 100)
			tx := r.Begin()
			if !removable {
				tx.SetNote("k", "kept")
			}
			tx.Publish()
			_, err := tx.Finish()
			testenv.Check(t, err)
			r.restart()
			time.Sleep(disk.ReceiptLifetime)
			r.open(r.machine)
			if r.expectFiles(".table"); !removable && r.Region().Note("k") != "kept" {
				t.Error("the note is lost")
			}
		}
	})
}
