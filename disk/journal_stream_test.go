package disk_test

import (
	"bytes"
	"log/slog"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// A record says what a new block held before. If that were abandoned data, which a power cut can take
// back, the log would no longer fit its own volume.
func TestMetadataOverAbandonedDataSurvivesAPowerCut(t *testing.T) {
	const size, place, sector = 1 << 20, 4096, 512
	quiet := slog.New(slog.DiscardHandler)
	open := func(machine *simdisk.Machine) *disk.Journal {
		region := disk.NewRegion(machine.Disk(), 0, size, disk.NewCache(size))
		journal, err := disk.OpenJournal(region, disk.JournalOptions{State: machine.Folder(), Name: "p1", Writable: true, Logger: quiet})
		testenv.Check(t, err)
		return journal
	}
	machine, metadata := simdisk.New(simdisk.Blank(size)), bytes.Repeat([]byte("m"), sector)
	journal := open(machine)
	testenv.Check(t, journal.Start([]disk.Range{{Length: sector}}, true))

	tx := journal.Begin()
	testenv.Check(t, tx.Stream(func() error { return tx.WriteData([]byte("abandoned"), place) }))
	tx.Rollback()

	tx = journal.Begin()
	block, err := tx.Fresh(place, sector)
	testenv.Check(t, err)
	copy(block, metadata)
	tx.Publish()
	last, err := tx.Finish()
	testenv.Check(t, err)
	testenv.Check(t, journal.Sync(last))

	for seed := range uint64(20) {
		if got, err := open(machine.Now().Cut(seed)).Region().Block(place, sector); !bytes.Equal(got, metadata) {
			t.Fatalf("seed %d: the block starts with %.9q, %v", seed, got, err)
		}
	}
}
