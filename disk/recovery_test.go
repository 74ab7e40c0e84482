package disk_test

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestALogIsNotReplayedOntoAChangedMedium(t *testing.T) {
	r := startedRig(t).commit(setBlock(1, 1))
	testenv.Check(t, r.Checkpoint())
	r.commit(setBlock(2, 2)).commit(func(tx *disk.Tx) error { return fill(tx.Fresh(3*blockSize, blockSize))(3) })
	for what, block := range map[string]int64{"the witness": 0, "a logged block": 2, "a block that was free space": 3} {
		var said testenv.Log
		changed := r.machine.Image().Patched([]byte("foreign"), block*blockSize)
		after := openRig(t, r.machine.WithImage(changed), disk.JournalOptions{Writable: true, Logger: slog.New(slog.NewTextHandler(&said, nil))})
		if after.Started() || after.machine.Image().Digest() != changed.Digest() || len(after.files(".aside")) != 1 || !strings.Contains(said.String(), "changed elsewhere") {
			t.Errorf("with %s changed: the folder has %v, and it said %q", what, after.files(""), &said)
		}
	}
}

func TestNotesAreDroppedWhenTheMediumIsChanged(t *testing.T) {
	r := startedRig(t).commit(setNote("k", "v")).commit(setBlock(1, 1))
	testenv.Check(t, r.Stop())
	for block, want := range map[int64]string{0: "", 1: "", 2: "v"} {
		after := openRig(t, r.machine.WithImage(r.machine.Image().Patched([]byte("foreign"), block*blockSize)), fixed)
		if got := after.Region().Note("k"); got != want || len(after.files("")) != len(want) {
			t.Errorf("with block %d changed, the note is %q and the folder has %v", block, got, after.files(""))
		}
	}
}

func TestALostTableGivesUpTheDirtyFlag(t *testing.T) {
	r := startedRig(t).commit(setNote("k", "v"))
	testenv.Check(t, errors.Join(r.Checkpoint(), r.machine.Folder().Remove(r.files(".table")[0])))
	if after := openRig(t, r.machine.Now().Kill(), fixed); !after.Started() || after.OwnsDirtyFlag() {
		t.Error("the log is not replayed, or still owns the flag")
	}
}

func TestATableThatWasRemovedWhileIdleIsWrittenAgain(t *testing.T) {
	r := startedRig(t).commit(setNote("k", "v"))
	testenv.Check(t, r.Stop())
	testenv.Check(t, r.machine.Folder().Remove(r.files(".table")[0]))
	if after := openRig(t, r.start().machine.Now().Cut(0), fixed); after.Region().Note("k") != "v" || !after.OwnsDirtyFlag() {
		t.Error("the note or the flag is lost")
	}
}

// reader has one folder, and cards that come and go.
type reader struct {
	rig
	instance disk.Instance
}

func insert(t *testing.T, m *simdisk.Machine, card simdisk.Image) reader {
	t.Helper()
	r := openRig(t, m.WithImage(card), disk.JournalOptions{Writable: true, Removable: true, Reader: "sd"})
	instance, err := r.Identify(witness)
	testenv.Check(t, err)
	return reader{r, instance}
}

func TestLookAlikeCardsKeepTheirOwnFiles(t *testing.T) {
	pristine := simdisk.Blank(volumeSize)
	r := insert(t, simdisk.New(pristine), pristine)
	if again := insert(t, r.machine, pristine); again.instance != r.instance || len(again.files("")) != 0 {
		t.Error("an unwritten card changed its instance, or left a file")
	}
	var cards []simdisk.Image
	instances := map[disk.Instance]int{}
	for i := range 8 {
		r = insert(t, r.machine, pristine)
		if _, taken := instances[r.instance]; taken || r.Started() || r.Region().Note("card") != "" {
			t.Fatalf("pristine card %d is taken for another", i)
		}
		// Each has the same witness as the others: set while it is being written, as a dirty flag is.
		testenv.Check(t, r.start().commit(setBlock(0, 1)).Checkpoint())
		r.commit(setBlock(int64(1+i), 7)).commit(setNote("card", fmt.Sprint(i)))
		if i%4 == 1 {
			testenv.Check(t, r.Checkpoint())
		} else if i%2 == 0 {
			testenv.Check(t, r.commit(setBlock(0, 0)).Stop())
		}
		cards, instances[r.instance] = append(cards, r.machine.Image()), i
	}
	for _, i := range []int{3, 0, 7, 1, 6, 5, 2, 4} {
		r = insert(t, r.machine, cards[i])
		if got, known := instances[r.instance]; !known || got != i || r.Region().Note("card") != fmt.Sprint(i) || r.Started() != (i%2 == 1) {
			t.Errorf("card %d is taken for %q", i, r.Region().Note("card"))
		}
		if r.machine.Image().Digest() != cards[i].Digest() {
			t.Errorf("card %d was changed", i)
		}
	}
	changed := insert(t, r.machine, cards[0].Patched([]byte{1}, 0))
	if _, known := instances[changed.instance]; known || changed.Region().Note("card") != "" {
		t.Error("a card that was changed elsewhere kept its files")
	}
}

func TestCardsThatDifferOnlyInFileDataAreToldApart(t *testing.T) {
	pristine := simdisk.Blank(volumeSize)
	r := insert(t, simdisk.New(pristine), pristine)
	var written []reader
	// Nothing tells the first two apart, so neither gets its instance back.
	for _, text := range []string{"same", "same", "one", "two"} {
		r = insert(t, r.machine, pristine)
		testenv.Check(t, r.start().commit(setBlock(1, 1)).commit(func(tx *disk.Tx) error {
			return tx.WriteData(append(filled(1, 3000), text...), slotAt(4).Offset)
		}).Stop())
		written = append(written, r)
	}
	for i, card := range written {
		got := insert(t, r.machine, card.machine.Image()).instance
		for n, other := range written {
			if want := n == i && i >= 2; (got == other.instance) != want {
				t.Errorf("card %d has the instance of card %d: %t", i, n, !want)
			}
		}
	}
}

func TestACommitThatNeverReachedACardIsNotGivenToItsClone(t *testing.T) {
	pristine := simdisk.Blank(volumeSize)
	r := insert(t, simdisk.New(pristine), pristine)
	r.start().commit(setBlock(1, 1))
	for range 2 {
		if clone := insert(t, r.machine, pristine); clone.machine.Image().Digest() != pristine.Digest() {
			t.Error("the clone was written to")
		}
		r.commit(setBlock(2, 2))
	}
}

func TestClonesInTwoReadersDoNotShareALog(t *testing.T) {
	master := insert(t, simdisk.New(simdisk.Blank(volumeSize)), simdisk.Blank(volumeSize))
	testenv.Check(t, master.start().commit(setBlock(1, 1)).commit(setNote("k", "master")).Stop())
	first, other := master.rig, simdisk.New(master.machine.Image())
	j, err := disk.OpenJournal(disk.NewRegion(other.Disk(), 0, volumeSize, nil), disk.JournalOptions{State: first.machine.Folder(), Name: "p1", Writable: true, Removable: true})
	testenv.Check(t, err)
	first.start().commit(setBlock(2, 2)).commit(setNote("k", "first"))
	rig{j, t, other}.start().commit(setBlock(3, 3))
	for want, card := range map[string]simdisk.Image{"first": first.machine.Image(), "master": other.Image()} {
		if r := insert(t, first.machine, card); r.Region().Note("k") != want || !r.Started() {
			t.Errorf("the note is %q, want %q and a log", r.Region().Note("k"), want)
		}
	}
}

func TestOldFilesOfCardsArePruned(t *testing.T) {
	const keptTables, keptLogs = 512, 64
	r := startedRig(t).commit(setNote("k", "v"))
	testenv.Check(t, r.Checkpoint())
	m := simdisk.New(simdisk.Blank(volumeSize))
	name := func(ending string, age int) string { return fmt.Sprintf("other%s-%016x%s", ending[1:], age, ending) }
	for ending, kept := range map[string]int{".table": keptTables, ".log": keptLogs} {
		data := readState(t, r.machine.Now().Kill(), r.files(ending)[0])
		for age := range kept + 2 {
			// The time follows the magic and the version.
			data[12], data[13] = ^byte(age>>8), ^byte(age)
			writeState(t, m, name(ending, age), data)
		}
	}
	writeState(t, m, "not ours", nil)
	after := insert(t, m, m.Image())
	tables, logs := after.files(".table"), after.files(".log")
	if len(after.files("")) != keptTables+keptLogs+1 || tables[keptTables-1] != name(".table", keptTables-1) || logs[keptLogs-1] != name(".log", keptLogs-1) {
		t.Errorf("%d tables and %d logs are left, or not the newest", len(tables), len(logs))
	}
}

func readState(t testing.TB, m *simdisk.Machine, name string) []byte {
	t.Helper()
	file, err := m.Folder().Open(name, false)
	testenv.Check(t, err)
	data := make([]byte, file.Size())
	_, err = file.ReadAt(data, 0)
	testenv.Check(t, errors.Join(err, file.Close()))
	return data
}

func writeState(t testing.TB, m *simdisk.Machine, name string, data []byte) {
	t.Helper()
	file, err := m.Folder().Create(name)
	testenv.Check(t, err)
	_, err = file.WriteAt(data, 0)
	testenv.Check(t, errors.Join(err, file.Close()))
}
