package disk

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func goldenRing() (ringID, []byte) {
	id := newRingID(0x1122334455667788)
	ring := ringHeader{1_700_000_000e9, id, 2}.encode()
	ring = storedReceipt{0, 1_600_000_000e9, []byte("expired")}.appendSlot(ring, id)
	ring = storedReceipt{1, 1_700_000_000e9, []byte("in the file")}.appendSlot(ring, id)
	return id, storedReceipt{2, 1_700_000_000e9, []byte("of another ring")}.appendSlot(ring, newRingID(1))
}

func openGoldenRing(t *testing.T, ring []byte) (*Journal, error) {
	id, _ := goldenRing()
	header, records, notes := goldenFiles()
	notes.notes = []noteChange{{key: "r", after: string(id)}}
	folder := t.TempDir()
	for ending, data := range map[string][]byte{"log": golden(t, "v3.log", encodeLog(header, records)), "table": notes.encode(), "receipts": ring} {
		testenv.Check(t, os.WriteFile(filepath.Join(folder, "p1-00000000000000ab."+ending), data, 0o600))
	}
	return OpenJournal(goldenRegion(), JournalOptions{State: HostFolder(folder), Name: "p1"})
}

func TestGoldenReceipts(t *testing.T) {
	// Those from the future count too, as on a board whose clock starts behind.
	for now, want := range map[int64][]string{
		1_650_000_000: {"in the file", "in the log"}, 1_700_000_599: {"in the file", "in the log"},
		1_700_000_600: {"in the log"}, 1_700_000_601: nil,
	} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(time.Unix(now, 0)))
			_, ring := goldenRing()
			j, err := openGoldenRing(t, golden(t, "v1.receipts", ring))
			testenv.Check(t, err)
			receipts, err := j.Receipts()
			var got []string
			for _, r := range receipts {
				got = append(got, string(r.Data))
			}
			if slices.Sort(got); err != nil || !slices.Equal(got, want) {
				t.Errorf("at %d there are %q, want %q: %v", now, got, want, err)
			}
		})
	}
}

func TestReceiptsOfALaterVersionAreRefused(t *testing.T) {
	_, ring := goldenRing()
	ring[len(ringMagic)+3]++
	if _, err := openGoldenRing(t, ring); !errors.As(err, new(*VersionError)) {
		t.Errorf("got %v", err)
	}
}

func TestDamageCostsOnlyTheReceiptThatItTouches(t *testing.T) {
	id, ring := goldenRing()
	for at := receiptSlot(0).offset(); at < receiptSlot(1).offset(); at++ {
		ring[at] ^= 0x10
		if slots := decodeSlots(ring, id); len(slots) != 1 || string(slots[1].data) != "in the file" {
			t.Fatalf("with damage at byte %d the slots are %v", at, slots)
		}
		ring[at] ^= 0x10
	}
}
