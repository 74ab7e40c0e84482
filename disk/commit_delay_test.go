package disk

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestACommitWaitsOnlyForWritersThatWereJustBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var c groupCommitDelay
		var takes time.Duration
		commit := func(writers int, wantWait time.Duration) {
			t.Helper()
			mu.Lock()
			defer mu.Unlock()
			for range writers {
				c.addWaiter(true)
			}
			start := time.Now()
			if c.wait(&mu); time.Since(start) != wantWait {
				t.Errorf("it waited %v, want %v", time.Since(start), wantWait)
			}
			time.Sleep(takes)
			c.committed()
		}
		commit(1, 0)
		commit(1, 0)
		commit(3, 0)

		time.AfterFunc(minGroupCommitDelay/5, func() {
			mu.Lock()
			defer mu.Unlock()
			c.addWaiter(true)
		})
		commit(2, minGroupCommitDelay/5)
		commit(2, minGroupCommitDelay)
		time.Sleep(minGroupCommitDelay)
		commit(1, 0)

		// On a slow medium, a commit that others miss costs them more.
		takes = 8 * time.Millisecond
		commit(3, 0)
		takes = time.Second
		commit(2, 2*time.Millisecond)
		commit(1, maxGroupCommitDelay)
		commit(1, 0)
	})
}

// fullFrom is a sparse image on a full disk.
type fullFrom struct {
	*File
	offset int64
}

func (f fullFrom) WriteAt(p []byte, off int64) (int, error) {
	if off >= f.offset {
		return 0, syscall.ENOSPC
	}
	return f.File.WriteAt(p, off)
}

func TestACommitThatWaitsLeavesOutATransactionWhoseDataFailed(t *testing.T) {
	const pointer, data = 2 * sectorSize, 64 << 10
	path := writeImage(t, make([]byte, 1<<20))
	synctest.Test(t, func(t *testing.T) {
		file, err := OpenWritable(path)
		testenv.Check(t, err)
		defer file.Close()
		j, err := OpenJournal(NewRegion(fullFrom{file, data}, 0, file.Size(), nil), JournalOptions{State: HostFolder(t.TempDir()), Name: "p", Writable: true})
		testenv.Check(t, err)
		defer j.Close()
		testenv.Check(t, j.Start([]Range{sectorAt(0)}, false))
		change := func(off int64, content []byte) (Sequence, error) {
			tx := j.Begin()
			block, err := tx.Edit(off, sectorSize)
			testenv.Check(t, errors.Join(err, tx.WriteData(content, data)))
			copy(block, "changed")
			tx.Publish()
			return tx.Finish()
		}

		first, err := change(sectorSize, nil)
		testenv.Check(t, err)
		j.delay = groupCommitDelay{expected: 2, lastCommit: time.Now()}
		synced := make(chan error)
		go func() { synced <- j.Sync(first) }()
		synctest.Wait()
		if _, err := change(pointer, make([]byte, 2*maxInlineData)); !errors.Is(err, syscall.ENOSPC) || <-synced == nil {
			t.Errorf("the change got %v, or the commit went on", err)
		}
	})
	image, err := os.ReadFile(path)
	if testenv.Check(t, err); bytes.HasPrefix(image[pointer:], []byte("changed")) {
		t.Error("the image points at data that was never written")
	}
}
