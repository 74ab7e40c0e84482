package recent

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAHungSourceDelaysOnlyTheFirstCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var v Value[int]
		expect := func(ask func() int, want int, wantFresh bool, wantWait time.Duration) {
			t.Helper()
			start := time.Now()
			if got, fresh := v.Get(ask, time.Second); got != want || fresh != wantFresh || time.Since(start) != wantWait {
				t.Errorf("got %d, %v after %v", got, fresh, time.Since(start))
			}
		}
		hung := make(chan int)
		expect(func() int { return 1 }, 1, true, 0)
		expect(func() int { return <-hung }, 1, false, time.Second)
		expect(func() int { panic("asked twice at once") }, 1, false, 0)
		hung <- 2
		synctest.Wait()
		expect(func() int { return 3 }, 3, true, 0)
	})
}
