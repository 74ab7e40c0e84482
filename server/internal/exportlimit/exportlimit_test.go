package exportlimit

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

const permits = smallCalls

// burst sends calls at once to an export that finishes one in each interval, and counts the refused.
func burst(l *Limiter, transport rpc.Transport, calls int, interval time.Duration) (refused int32, lastRefusal time.Duration) {
	var count atomic.Int32
	var last atomic.Int64
	var running sync.WaitGroup
	disk, start := make(chan struct{}, 1), time.Now()
	for range calls {
		running.Go(func() {
			var permit Permit
			defer permit.Release()
			if !l.Acquire(&permit, &rpc.Call{Peer: &rpc.Peer{Transport: transport}}, "card") {
				count.Add(1)
				last.Store(int64(time.Since(start)))
				return
			}
			disk <- struct{}{}
			time.Sleep(interval)
			<-disk
		})
	}
	running.Wait()
	return count.Load(), time.Duration(last.Load())
}

func TestWhichCallsAreShed(t *testing.T) {
	for name, c := range map[string]struct {
		transport  rpc.Transport
		interval   time.Duration
		otherInUse bool
		refused    int32
		within     time.Duration
	}{
		"a busy export":             {rpc.TCP, time.Millisecond, true, 0, 0},
		"a slow one on its own":     {rpc.TCP, 300 * time.Millisecond, false, 0, 0},
		"a slow one beside another": {rpc.TCP, 300 * time.Millisecond, true, 500 - permits - 3, patience},
		"a hung one":                {rpc.TCP, time.Hour, false, 500 - permits, hungAfter},
		"datagrams":                 {rpc.UDP, time.Millisecond, false, 500 - permits - maxWaitingDatagrams, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := New(func(netip.Addr, string, ...any) {})
				if c.otherInUse {
					l.Acquire(new(Permit), &rpc.Call{}, "other")
				}
				if refused, last := burst(l, c.transport, 500, c.interval); refused != c.refused || last > c.within {
					t.Errorf("%d were refused within %v, want %d within %v", refused, last, c.refused, c.within)
				}
				if refused, _ := burst(l, c.transport, permits, 0); refused != 0 {
					t.Errorf("%d were refused after it recovered", refused)
				}
			})
		})
	}
}
