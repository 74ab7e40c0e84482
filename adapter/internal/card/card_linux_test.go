package card

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestACardTakesAnyRange(t *testing.T) {
	for _, sector := range []int{512, 4096} {
		t.Run(strconv.Itoa(sector), func(t *testing.T) {
			want, reader := make([]byte, 3*bounceSize), testenv.NewReader(t)
			path := writeImage(t, want)
			reader.Insert(path, "--sector-size", strconv.Itoa(sector))
			card, got := openCard(t, &Slot{Path: reader.Path}), make([]byte, len(want))
			for _, r := range []span{{7, 2*bounceSize + 9}, {4096, 4096}, {511, 2}, {int64(len(want)) - 1, 1}} {
				writeCard(t, card, noise(int(r.Length)), r.Offset)
				copy(want[r.Offset:], noise(int(r.Length)))
				// The read before this one left the old bytes in the host's cache.
				if _, err := card.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) {
					t.Fatalf("after writing %v, a read differs (%v)", r, err)
				}
				if behind, _ := os.ReadFile(path); !bytes.Equal(behind, want) {
					t.Fatalf("%v is waiting in the host's cache", r)
				}
				testenv.Check(t, card.Check())
			}
		})
	}
}

func TestTheHostTellsOfASwapForAnExactCopy(t *testing.T) {
	one := noise(64 << 10)
	for name, swap := range map[string]func(*testenv.Reader){
		"detached": (*testenv.Reader).Pull,
		"shifted":  func(r *testenv.Reader) { r.Shift(int64(len(one))) },
	} {
		t.Run(name, func(t *testing.T) {
			reader, two := testenv.NewReader(t), slices.Concat(one, one)
			path := writeImage(t, two)
			reader.Insert(path, "--sizelimit", strconv.Itoa(len(one)))
			card := openCard(t, &Slot{Path: reader.Path})
			swap(reader)
			expectRemoved(t, card, path, two)
		})
	}
}

func TestASlotFollowsItsCards(t *testing.T) {
	reader := testenv.NewReader(t)
	slot := &Slot{Path: reader.Path}
	expectEmpty := func() {
		t.Helper()
		if _, err := slot.Open(true); !errors.Is(err, disk.ErrEmpty) {
			t.Fatalf("got %v", err)
		}
	}
	expectEmpty()

	reader.Insert(writeImage(t, noise(64<<10)))
	first := openCard(t, slot)
	testenv.Check(t, first.Close())
	if first.WriteProtected() || slot.Changed() {
		t.Errorf("write-protected: %v; changed: %v", first.WriteProtected(), slot.Changed())
	}

	// Another holder delays the detaching, which the slot must not delay further.
	other, err := os.Open(reader.Path)
	testenv.Check(t, err)
	reader.Pull()
	expectEmpty()
	testenv.Check(t, other.Close())

	reader.Insert(writeImage(t, noise(64<<10)), "--read-only")
	changed := slot.Changed()
	if second := openCard(t, slot); !changed || !second.WriteProtected() || second.Serial() == first.Serial() {
		t.Errorf("changed: %v; write-protected: %v; serials %q and %q", changed, second.WriteProtected(), first.Serial(), second.Serial())
	}
}

func TestALackOfDescriptorsIsNoSwap(t *testing.T) {
	slot := &Slot{Path: writeImage(t, noise(4096))}
	testenv.Check(t, openCard(t, slot).Close())
	var limit syscall.Rlimit
	testenv.Check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	testenv.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	during := slot.Changed()
	testenv.Check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	if after := slot.Changed(); during || after {
		t.Errorf("changed during it: %v; after it: %v", during, after)
	}
}
