package container_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// countUnpacks counts the times that a packed file is read to its end. It suits gzip, which is read once.
func (b *bench) countUnpacks() *atomic.Int32 {
	var last atomic.Int64
	count := new(atomic.Int32)
	b.options.Progress = func(done, total int64) {
		if done > 0 && last.Swap(done) != done && done == total {
			count.Add(1)
		}
	}
	return count
}

func TestAnImageIsUnpackedOnceForAllWhoAskAtOnce(t *testing.T) {
	b := newBench(t)
	b.sh("gzip <disk.img >x")
	unpacks := b.countUnpacks()
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			if d, err := container.Open(t.Context(), b.path("x"), b.options); err != nil || d.Close() != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	b.expect("x", b.raw)
	if entry := b.expectEntries(1)[0]; unpacks.Load() != 1 || entry.Size != int64(len(b.raw)) || entry.Stored > mib/2 {
		t.Errorf("%d unpacks made %+v", unpacks.Load(), entry)
	}
}

func TestAChangedSourceIsUnpackedAgain(t *testing.T) {
	b := newBench(t)
	b.sh("zip -q -0 x.zip disk.img; touch -r x.zip stamp")
	old := b.open("x.zip")
	b.raw[mib]++
	b.write("disk.img", b.raw)
	// The name, the inode, the size and the time all stay.
	b.sh("zip -q -0 y.zip disk.img; cat y.zip >x.zip; touch -r stamp x.zip")
	b.expect("x.zip", b.raw)
	b.expectEntries(2)
	testenv.Check(t, old.Close())
	b.sh("touch x.zip")
	b.expect("x.zip", b.raw)
	b.expectEntries(1)
}

func TestATamperedCopyIsUnpackedAgain(t *testing.T) {
	b := newBench(t)
	b.sh("gzip <disk.img >x")
	for _, tamper := range []func(path string){
		func(path string) { testimage.Patch(t, path, 0, []byte("oops")) },
		func(path string) { testenv.Check(t, os.Truncate(path, mib)) },
		func(path string) { testenv.Check(t, os.Remove(strings.TrimSuffix(path, "img")+"json")) },
		func(path string) { testenv.Check(t, os.Rename(path, strings.TrimSuffix(path, "img")+"part")) },
	} {
		d := b.open("x")
		testenv.Check(t, d.Close())
		tamper(d.Files[1])
		b.expect("x", b.raw)
		b.expectEntries(1)
	}
}

func TestAnUnpackThatStopsLeavesNothing(t *testing.T) {
	b := newBench(t)
	b.sh("gzip <disk.img >x; xz -0 <disk.img >y; zip -q z.zip disk.img")
	ctx, cancel := context.WithCancel(t.Context())
	b.options.Progress = func(int64, int64) { cancel() }
	if _, err := container.Open(ctx, b.path("x"), b.options); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: got %v", err)
	}
	b.options.Progress = func(int64, int64) { _ = os.Chtimes(b.path("x"), time.Time{}, time.Unix(1e9, 0)) }
	b.expectRefusal("x", container.ErrChanging)

	b.options.Progress, b.options.MaxSize = nil, int64(len(b.raw)-1)
	for _, name := range []string{"x", "y", "z.zip"} {
		b.expectRefusal(name, container.ErrTooLarge)
	}
	b.expectEntries(0)
	b.options.MaxSize++
	b.expect("x", b.raw)

	b.options.Cache = container.Cache(b.path("disk.img"))
	if err := b.refusal("x"); !is[*container.CacheError](err) {
		t.Errorf("with a file for a cache: got %v", err)
	}
}

func TestRemovingSparesWhatIsInUseOrNotOurs(t *testing.T) {
	b := newBench(t)
	b.options.Cache = container.Cache(b.dir)
	b.sh("gzip <disk.img >x")
	d := b.open("x")
	entry := b.expectEntries(1)[0]
	if err := b.options.Cache.Remove(entry); !errors.Is(err, disk.ErrBusy) {
		t.Errorf("while it is open: got %v", err)
	}
	testenv.Check(t, d.Close())
	testenv.Check(t, b.options.Cache.Remove(entry))
	if left, _ := filepath.Glob(b.path("*.*")); len(left) != 1 || left[0] != b.path("disk.img") {
		t.Errorf("left: %v", left)
	}
}

func TestTheRecordsFormat(t *testing.T) {
	b := newBench(t)
	const name = "0123456789abcdef-0123456789abcdef"
	golden, err := os.ReadFile("testdata/record-v1.json")
	testenv.Check(t, err)
	b.options.Cache = container.Cache(b.dir)
	b.write(name+".json", golden)
	b.write(name+".img", b.raw)
	testenv.Check(t, os.Chtimes(b.path(name+".img"), time.Time{}, time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)))
	if e := b.expectEntries(1)[0]; e.Source != "/images/a.zip" || e.Member != "a.img" || e.Stored != 65536 {
		t.Errorf("got %+v", e)
	}
	b.write(name+".json", []byte(strings.Replace(string(golden), `"version":1`, `"version":2`, 1)))
	if e := b.expectEntries(1)[0]; e.Source != "" {
		t.Errorf("another version gave %+v", e)
	}
}
