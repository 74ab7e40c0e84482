package disk

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestACommitWaitsOnlyForWritersThatWereJustBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var c company
		commit := func(writers int, wantWait time.Duration) {
			t.Helper()
			mu.Lock()
			defer mu.Unlock()
			for range writers {
				c.arrive(true)
			}
			start := time.Now()
			if c.gather(&mu); time.Since(start) != wantWait {
				t.Errorf("it waited %v, want %v", time.Since(start), wantWait)
			}
			c.committed()
		}
		commit(1, 0)
		commit(1, 0)
		commit(3, 0)

		time.AfterFunc(gatherTime/5, func() {
			mu.Lock()
			defer mu.Unlock()
			c.arrive(true)
		})
		commit(2, gatherTime/5)
		commit(2, gatherTime)
		time.Sleep(gatherTime)
		commit(1, 0)
	})
}
