package disk_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// rig is a journal on a simulated machine, whose errors fail the test.
type rig struct {
	*disk.Journal
	t       testing.TB
	machine *simdisk.Machine
}

var fixed = disk.JournalOptions{Writable: true}

func openRig(t testing.TB, m *simdisk.Machine, options disk.JournalOptions) rig {
	t.Helper()
	j, err := openJournal(m, options)
	testenv.Check(t, err)
	return rig{j, t, m}
}

func startedRig(t testing.TB) rig {
	return openRig(t, simdisk.New(simdisk.Blank(volumeSize)), fixed).start()
}

func (r rig) start() rig {
	r.t.Helper()
	testenv.Check(r.t, r.Start(witness, true))
	return r
}

func (r rig) finish(change func(*disk.Tx) error) disk.Sequence {
	r.t.Helper()
	tx := r.Begin()
	testenv.Check(r.t, change(tx))
	tx.Publish()
	last, err := tx.Finish()
	testenv.Check(r.t, err)
	return last
}

func (r rig) commit(change func(*disk.Tx) error) rig {
	r.t.Helper()
	testenv.Check(r.t, r.Sync(r.finish(change)))
	return r
}

func setBlock(number int64, value byte) func(*disk.Tx) error {
	return func(tx *disk.Tx) error { return fill(tx.Edit(number*blockSize, blockSize))(value) }
}

func setNote(key, value string) func(*disk.Tx) error {
	return func(tx *disk.Tx) error { tx.SetNote(key, value); return nil }
}

func (r rig) expectBlock(number int64, want byte) {
	r.t.Helper()
	if got, err := r.Region().Block(number*blockSize, blockSize); err != nil || !bytes.Equal(got, filled(want, blockSize)) {
		r.t.Errorf("block %d is % .4x, %v; want %x", number, got, err, want)
	}
}

// files returns the names in the folder that have an ending.
func (r rig) files(ending string) (names []string) {
	all, _ := r.machine.Folder().List()
	for _, name := range all {
		if strings.HasSuffix(name, ending) {
			names = append(names, name)
		}
	}
	return names
}

func (r rig) count(kind simdisk.Kind, during func()) (n int) {
	r.machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == kind {
			n++
		}
		return simdisk.Proceed
	})
	during()
	r.machine.SetHook(nil)
	return n
}

func TestFlushesPerCommit(t *testing.T) {
	data := func(size int64) func(*disk.Tx) error {
		return func(tx *disk.Tx) error {
			return errors.Join(setBlock(1, 1)(tx), tx.WriteData(filled(1, size), slotAt(4).Offset))
		}
	}
	for name, c := range map[string]struct {
		change func(*disk.Tx) error
		want   int
	}{
		"no change": {setBlock(1, 0), 0}, "metadata": {setBlock(1, 1), 1}, "a little data": {data(8192), 1}, "much data": {data(largeSlot), 2},
	} {
		if r := startedRig(t); r.count(simdisk.Flush, func() { r.commit(c.change) }) != c.want {
			t.Errorf("%s: want %d flushes", name, c.want)
		}
	}
}

// stalling is a disk whose flushes wait to be let through.
type stalling struct {
	disk.Medium
	entered, proceed chan struct{}
}

func (s *stalling) Flush() error {
	if s.entered != nil {
		s.entered <- struct{}{}
		<-s.proceed
	}
	return s.Medium.Flush()
}

func TestOthersGoOnDuringAFlushAndShareTheNext(t *testing.T) {
	m := simdisk.New(simdisk.Blank(volumeSize))
	medium := &stalling{Medium: m.Disk()}
	j, err := disk.OpenJournal(disk.NewRegion(medium, 0, volumeSize, disk.NewCache(0)), disk.JournalOptions{State: m.Folder(), Writable: true, Removable: true})
	testenv.Check(t, err)
	r := rig{j, t, m}.start()
	medium.entered, medium.proceed = make(chan struct{}, 100), make(chan struct{})
	var waiters sync.WaitGroup
	for value := range byte(10) {
		last := r.finish(setBlock(1, value+1))
		waiters.Go(func() {
			if err := j.Sync(last); err != nil {
				t.Error(err)
			}
		})
		if r.expectBlock(1, value+1); value == 0 {
			<-medium.entered
		}
	}
	close(medium.proceed)
	if waiters.Wait(); len(medium.entered) != 1 {
		t.Errorf("nine waiting transactions took %d commits", len(medium.entered))
	}
}

func TestAReaderWaitsForDataThatIsOnItsWay(t *testing.T) {
	r, place := startedRig(t), slotAt(0)
	tx := r.Begin()
	testenv.Check(t, tx.WriteData([]byte("new"), place.Offset))
	tx.Publish()
	read := make(chan string)
	go func() {
		got := make([]byte, 3)
		_, _ = r.Region().ReadAt(got, place.Offset)
		read <- string(got)
	}()
	r.expectBlock(1, 0) // Other places do not wait.
	if _, err := tx.Finish(); err != nil || <-read != "new" {
		t.Errorf("the reader saw old data, or: %v", err)
	}
}

func TestUndoLeavesWhatIsDurable(t *testing.T) {
	r := startedRig(t).commit(setBlock(1, 1)).commit(setNote("k", "durable"))
	durable := r.Latest()
	r.finish(setBlock(1, 2))
	r.finish(setNote("k", "lost"))
	r.machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Flush {
			return simdisk.Fail
		}
		return simdisk.Proceed
	})
	first := r.Sync(r.finish(setBlock(1, 3)))
	r.machine.SetHook(nil)
	tx := r.Begin()
	testenv.Check(t, setBlock(1, 4)(tx))
	tx.Publish()
	_, later := tx.Finish()
	r.Undo()
	for _, err := range []error{first, later, r.Sync(r.Latest()), r.Checkpoint(), r.Stop(), r.Start(witness, true)} {
		if !errors.Is(err, simdisk.ErrInjected) {
			t.Errorf("after a failed flush: got %v", err)
		}
	}
	if r.expectBlock(1, 1); r.Region().Note("k") != "durable" || r.Sync(durable) != nil {
		t.Error("what was durable is not kept")
	}
}

func TestFreedSpaceIsHeldUntilACheckpoint(t *testing.T) {
	all, middle := disk.Range{Offset: 4096, Length: 3000}, disk.Range{Offset: 5096, Length: 1000}
	expect := func(r rig, free, want disk.Range) {
		t.Helper()
		tx := r.Begin()
		defer tx.Rollback()
		if got := tx.Usable(free); got.Length != want.Length || want.Length > 0 && got != want {
			t.Errorf("of %v, %v is usable; want %v", free, got, want)
		}
	}
	r := startedRig(t).commit(func(tx *disk.Tx) error { tx.Free(middle); return nil })
	expect(r, all, disk.Range{Offset: 4096, Length: 1000})
	expect(r, middle, disk.Range{})
	expect(r, disk.Range{Offset: 5100, Length: 1000}, disk.Range{Offset: 6096, Length: 4})
	testenv.Check(t, r.Checkpoint())
	expect(r, all, all)
}

func TestTransactionsRefuseWrongPlaces(t *testing.T) {
	tx := startedRig(t).Begin()
	for what, err := range map[string]error{
		"an odd block":        fill(tx.Edit(100, blockSize))(1),
		"a block outside":     fill(tx.Fresh(volumeSize, blockSize))(1),
		"data outside":        tx.WriteData([]byte{1, 2}, volumeSize-1),
		"data on the witness": tx.WriteData([]byte{1}, blockSize-1),
	} {
		if err == nil || tx.Touched() {
			t.Errorf("%s is accepted", what)
		}
	}
}

func TestAClosedJournalCommitsNothing(t *testing.T) {
	r := startedRig(t)
	last := r.finish(setBlock(1, 1))
	testenv.Check(t, r.Close())
	if err := r.Sync(last); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestTheLogStaysBounded(t *testing.T) {
	r, note := startedRig(t), strings.Repeat("n", 1<<20)
	for i := 0; !r.NeedsCheckpoint(); i++ {
		if r.commit(setNote("k", note[i:])); i > 16 {
			t.Fatal("no checkpoint is asked for")
		}
	}
	// A note of any size is read back.
	if got := openRig(t, r.machine.Now().Cut(0), fixed).Region().Note("k"); got != r.Region().Note("k") {
		t.Errorf("the note has %d bytes after a crash", len(got))
	}
	if testenv.Check(t, r.Checkpoint()); r.NeedsCheckpoint() {
		t.Error("a checkpoint did not help")
	}
}

func TestABusyFileIsNotEmptied(t *testing.T) {
	folder := disk.HostFolder(filepath.Join(t.TempDir(), "a", "b"))
	file, err := folder.Create("log")
	testenv.Check(t, err)
	_, err = file.WriteAt([]byte("kept"), 0)
	testenv.Check(t, err)
	_, openErr := folder.Open("log", false)
	if _, err := folder.Create("log"); !errors.Is(err, disk.ErrBusy) || !errors.Is(openErr, disk.ErrBusy) || file.Size() != 4 {
		t.Errorf("got %v and %v, and %d bytes are left", err, openErr, file.Size())
	}
	testenv.Check(t, file.Close())
	file, err = folder.Create("log")
	testenv.Check(t, errors.Join(err, file.Close()))
	if data, err := os.ReadFile(filepath.Join(string(folder), "log")); err != nil || len(data) != 0 {
		t.Errorf("a new file holds %q, %v", data, err)
	}
}
