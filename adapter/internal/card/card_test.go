package card

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

type span struct{ Offset, Length int64 }

func noise(size int) []byte { return testimage.Noise("card", size) }

func writeImage(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "card.img")
	testenv.Check(t, os.WriteFile(path, data, 0o644))
	return path
}

func openCard(t *testing.T, slot *Slot) *Card {
	t.Helper()
	card, err := slot.Open(true)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = card.Close() })
	return card
}

func writeCard(t *testing.T, card *Card, p []byte, off int64) {
	t.Helper()
	_, err := card.WriteAt(p, off)
	testenv.Check(t, err)
}

// expectRemoved also checks that the file behind the slot has not been written.
func expectRemoved(t *testing.T, card *Card, path string, contents []byte) {
	t.Helper()
	_, writeErr := card.WriteAt([]byte("for the card before"), 20_000)
	_, readErr := card.ReadAt(make([]byte, 1), 0)
	for _, err := range []error{writeErr, readErr, card.Flush(), card.Check()} {
		if !errors.Is(err, ErrRemoved) {
			t.Fatalf("got %v", err)
		}
	}
	<-card.Removed()
	testenv.Check(t, card.Close())
	if got, _ := os.ReadFile(path); !bytes.Equal(got, contents) {
		t.Error("the next card was written")
	}
}

func TestASwapThatTheHostMissesIsSeenInTheContents(t *testing.T) {
	const volumeStart, elsewhere = 8192, 40_000
	pristine := noise(64 << 10)
	for name, offsets := range map[string][]int64{
		"the table": {446, elsewhere}, "a volume's flag": {volumeStart + 1082, elsewhere}, "the last write": {elsewhere + 1},
	} {
		t.Run(name, func(t *testing.T) {
			path := writeImage(t, pristine)
			card := openCard(t, &Slot{Path: path})
			testenv.Check(t, card.Watch(volumeStart))
			writeCard(t, card, []byte("changed"), offsets[0])
			// This last write changes nothing, and so proves nothing.
			for _, off := range offsets[1:] {
				writeCard(t, card, pristine[off:][:1000], off)
			}
			testenv.Check(t, card.Check())

			testenv.Check(t, os.WriteFile(path, pristine, 0o644))
			time.Sleep(maxCompareInterval + time.Millisecond)
			expectRemoved(t, card, path, pristine)
		})
	}
}

func TestOwnWritesAreNoSwap(t *testing.T) {
	card := openCard(t, &Slot{Path: writeImage(t, make([]byte, 64<<10))})
	testenv.Check(t, card.Watch(8192))
	for _, r := range []span{{0, 1}, {4095, 2}, {100, 20_000}, {8191, 1}, {12_287, 1}, {12_288, 600}, {12_300, 5}} {
		writeCard(t, card, noise(int(r.Offset + r.Length))[r.Offset:], r.Offset)
		testenv.Check(t, card.Check())
	}
}
