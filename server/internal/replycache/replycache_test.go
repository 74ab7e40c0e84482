package replycache

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

func callFrom(address string) *rpc.Call {
	return &rpc.Call{Peer: &rpc.Peer{Addr: netip.MustParseAddrPort(address)}, XID: 7}
}

func TestACopyWaitsForTheCallInProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, runs := New(1), uint32(0)
		send := func(address string) byte {
			call := callFrom(address)
			_, _ = cache.Once(call, func() (rpc.Outcome, error) {
				runs++
				call.Reply.Uint32(runs)
				time.Sleep(time.Hour)
				return rpc.OK, nil
			})
			return call.Reply.Bytes()[3]
		}
		go send("10.0.0.1:700")
		synctest.Wait()
		if got := send("10.0.0.1:701"); got != 1 || cache.Stats().Joins != 1 {
			t.Errorf("the copy got reply %d, with %+v", got, cache.Stats())
		}
		if got := send("10.0.0.1:702"); got != 1 || cache.Stats().Hits != 1 {
			t.Errorf("the later copy got reply %d, with %+v", got, cache.Stats())
		}
		if got, stats := send("10.0.0.2:700"), cache.Stats(); got != 2 || stats.Evictions != 1 || stats.Entries != 1 || stats.EvictedAge != time.Hour {
			t.Errorf("another client got reply %d, with %+v", got, stats)
		}
		time.Sleep(lifetime)
		if got := send("10.0.0.2:700"); got != 3 {
			t.Errorf("after its lifetime, got reply %d", got)
		}
	})
}

func TestTheCopyOfACallThatPanickedIsNotLeftWaiting(t *testing.T) {
	cache := New(1)
	func() {
		defer func() { _ = recover() }()
		_, _ = cache.Once(callFrom("10.0.0.1:700"), func() (rpc.Outcome, error) { panic("on purpose") })
	}()
	if _, err := cache.Once(callFrom("10.0.0.1:700"), nil); !errors.Is(err, rpc.ErrSystem) {
		t.Errorf("got %v", err)
	}
}

func TestCopiesOfAHungCallDoNotPileUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, outcomes := New(1), make(chan rpc.Outcome, 4)
		for _, transport := range []rpc.Transport{rpc.TCP, rpc.UDP, rpc.TCP, rpc.TCP} {
			call := callFrom("10.0.0.1:700")
			call.Peer.Transport = transport
			go func() {
				outcome, _ := cache.Once(call, func() (rpc.Outcome, error) { time.Sleep(time.Hour); return rpc.OK, nil })
				outcomes <- outcome
			}()
			synctest.Wait()
		}
		for i, want := range []rpc.Outcome{rpc.Ignored, rpc.Ignored, rpc.OK, rpc.OK} {
			if got := <-outcomes; got != want {
				t.Errorf("answer %d is %s, want %s", i, got, want)
			}
		}
	})
}

func TestACallThatWasTurnedAwayRunsWhenItComesAgain(t *testing.T) {
	cache := New(1)
	for _, want := range []rpc.Outcome{rpc.Busy, rpc.Ignored, rpc.OK} {
		if got, _ := cache.Once(callFrom("10.0.0.1:700"), func() (rpc.Outcome, error) { return want, nil }); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
