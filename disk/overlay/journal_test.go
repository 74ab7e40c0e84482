package overlay_test

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// Transaction n writes n to two counters and to a block of its own, all in different clusters, and
// fills a piece of data.
const (
	transactions      = 6
	counterA          = 0
	counterB          = cluster + sector
	dataSize          = 3 * sector
	journalledDiskEnd = (2 + 2*transactions + 2) * cluster
)

func blockOf(n byte) int64 { return (2 + 2*int64(n)) * cluster }

func dataOf(n byte) int64 { return blockOf(n) + cluster + 100 }

func openJournal(t *testing.T, machine *simdisk.Machine) *disk.Journal {
	t.Helper()
	o := openOn(t, machine, blank(journalledDiskEnd))
	journal, err := disk.OpenJournal(disk.NewRegion(o, 0, o.Size(), nil), disk.JournalOptions{
		State: machine.Folder(), Name: "p1", Writable: true, Logger: slog.New(slog.DiscardHandler),
	})
	testenv.Check(t, err)
	return journal
}

func commit(t *testing.T, journal *disk.Journal, n byte) {
	t.Helper()
	tx := journal.Begin()
	for _, off := range []int64{counterA, counterB, blockOf(n)} {
		block, err := tx.Edit(off, sector)
		testenv.Check(t, err)
		block[0] = n
	}
	testenv.Check(t, tx.WriteData(bytes.Repeat([]byte{n}, dataSize), dataOf(n)))
	tx.Publish()
	sequence, err := tx.Finish()
	testenv.Check(t, err)
	testenv.Check(t, journal.Sync(sequence))
}

func TestUnderAJournalTransactionsSurviveWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	var moments []*simdisk.Moment
	var acknowledged []byte
	machine, done := newMachine(t), byte(0)
	machine.SetHook(func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Changes() {
			moments, acknowledged = append(moments, now()), append(acknowledged, done)
		}
		return simdisk.Proceed
	})
	journal := openJournal(t, machine)
	testenv.Check(t, journal.Start([]disk.Range{{Offset: counterA, Length: sector}}, false))
	for ; done < transactions; done++ {
		if done == transactions/2 {
			testenv.Check(t, journal.Checkpoint())
		}
		commit(t, journal, done+1)
	}
	testenv.Check(t, journal.Stop())
	moments, acknowledged = append(moments, machine.Now()), append(acknowledged, done)

	random := rand.New(rand.NewPCG(1, 0))
	for i, moment := range moments {
		expectWhole(t, openJournal(t, moment.Kill()).Region(), acknowledged[i])
		for range *crashRuns {
			expectWhole(t, openJournal(t, moment.Cut(random.Uint64())).Region(), acknowledged[i])
		}
	}
	t.Log(len(moments)*int(1+*crashRuns), "states")
}

func expectWhole(t *testing.T, region *disk.Region, acknowledged byte) {
	t.Helper()
	last := read(t, region, counterA, 1)[0]
	if last < acknowledged || last > acknowledged+1 {
		t.Fatalf("transaction %d is the last, and %d was acknowledged", last, acknowledged)
	}
	expect(t, region, counterB, []byte{last})
	for n := byte(1); n <= transactions; n++ {
		if n > last {
			expect(t, region, blockOf(n), []byte{0})
			continue
		}
		expect(t, region, blockOf(n), []byte{n})
		expect(t, region, dataOf(n), bytes.Repeat([]byte{n}, dataSize))
	}
}
