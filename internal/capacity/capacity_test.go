package capacity

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

func TestBudgetsFollowMemory(t *testing.T) {
	for memory, want := range map[int64]int64{Unlimited: 64 << 20, 8 << 30: 64 << 20, 1 << 30: 64 << 20, 512 << 20: 32 << 20, 256 << 20: 16 << 20, 1: 4 << 20} {
		if got := fit(64<<20, limits{memory: memory}.heap()); got != want {
			t.Errorf("with %d bytes of memory, a budget of 64 MiB is %d, want %d", memory, got, want)
		}
	}
}

func TestSoftLimit(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct{ live, most, want int64 }{
		{0, Unlimited, 192 * mib},
		{120 * mib, Unlimited, 192 * mib},
		{900 * mib, Unlimited, 1096 * mib},
		{900 * mib, 1050 * mib, 1050 * mib},
		{40 * mib, 160 * mib, 160 * mib},
		{160 * mib, 160 * mib, 192 * mib},
	} {
		if got := softLimit(c.live, 5*mib, c.most); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestTheSoftLimitLeavesRoomBesideStacks(t *testing.T) {
	const mib, goroutines = 1 << 20, 8192
	var started sync.WaitGroup
	for range goroutines {
		started.Add(1)
		go func() {
			started.Done()
			<-t.Context().Done()
		}()
	}
	started.Wait()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	if limit := softLimit(100*mib, readUsage().beside, 64*mib); limit < 110*mib+int64(stats.StackInuse) {
		t.Errorf("the limit is %d, with 100 MiB live and %d bytes of stacks", limit, stats.StackInuse)
	}
}

func TestHolesCountOnceCollectionsFollowClosely(t *testing.T) {
	var allowance holeAllowance
	for _, c := range []struct{ allocated, holes, want int64 }{{200, 500, 0}, {400, 500, 0}, {410, 500, 500}, {610, 700, 500}, {810, 30, 30}} {
		if got := allowance.after(usage{live: 1000, holes: c.holes, allocated: c.allocated}); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestWorkFollowsEachCollection(t *testing.T) {
	var runs atomic.Int32
	afterEachCollection(func() { runs.Add(1) })
	for collections := 0; runs.Load() < 3; collections++ {
		if runtime.GC(); collections == 10_000 {
			t.Fatalf("it ran %d times in %d collections", runs.Load(), collections)
		}
	}
}
