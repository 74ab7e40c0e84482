package rpc

import (
	"math/rand/v2"
	"sync"
	"testing"
)

// handedOff counts the calls that go to workers before one runs inline.
func handedOff(place func() placement) (count int) {
	for count <= 2*backoffCalls && !place().inline {
		count++
	}
	return count
}

func quickQueriesAmongOthers(p *dispatchPolicy) func() placement {
	return func() placement {
		defer p.queryEnded(true)
		return p.placeQuery(true)
	}
}

func TestWhatMakesEachKindBackOff(t *testing.T) {
	for name, c := range map[string]struct {
		cause            func(*dispatchPolicy)
		queries, changes int
	}{
		"nothing":              {func(*dispatchPolicy) {}, 0, 0},
		"a change":             {func(p *dispatchPolicy) { p.placeChange() }, 0, 0},
		"a lone query":         {func(p *dispatchPolicy) { p.placeQuery(false) }, 0, 0},
		"a query among others": {func(p *dispatchPolicy) { p.placeQuery(true) }, 0, backoffCalls},
		"a query in a flush":   {func(p *dispatchPolicy) { p.flushEnded(true); p.placeQuery(false) }, 0, backoffCalls},
		"a query after one":    {func(p *dispatchPolicy) { p.flushEnded(false); p.placeQuery(false) }, 0, 0},
		"a change in a flush":  {func(p *dispatchPolicy) { p.flushEnded(true); p.placeChange(); p.placeQuery(false) }, 0, 0},
		"a slow query":         {func(p *dispatchPolicy) { p.queryEnded(false) }, backoffCalls, 0},
		"a stall":              {(*dispatchPolicy).readerStalled, backoffCalls, backoffCalls},
	} {
		var p dispatchPolicy
		c.cause(&p)
		// The changes go first, since the queries would make them back off.
		changes := handedOff(p.placeChange)
		if queries := handedOff(quickQueriesAmongOthers(&p)); queries != c.queries || changes != c.changes {
			t.Errorf("after %s, %d queries and %d changes were handed off, want %d and %d", name, queries, changes, c.queries, c.changes)
		}
	}
}

func TestThePolicysInvariantsHoldAfterAnyEvents(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var p dispatchPolicy
	var inFlush bool
	for step := range 100_000 {
		switch flag := random.IntN(4) > 0; random.IntN(40) {
		case 0:
			p.readerStalled()
		case 1, 2, 3:
			inFlush = flag
			p.flushEnded(flag)
		case 4, 5, 6:
			got, alone := p.placeQuery(!flag), flag && !inFlush
			if inFlush = false; alone && !got.inline || got.handOffPaused == alone {
				t.Fatalf("step %d: a query that was alone (%v) got %+v", step, alone, got)
			}
		case 7:
			p.queryEnded(false)
		default:
			inFlush = false
			p.queryEnded(true)
			if p.placeChange().handOffPaused {
				t.Fatalf("step %d: a change ended a batch", step)
			}
		}
		if queries := int(p.queryBackoff.Load()); min(queries, p.changeBackoff) < 0 || max(queries, p.changeBackoff) > backoffCalls {
			t.Fatalf("step %d: the counts are %d and %d", step, queries, p.changeBackoff)
		}
	}
}

func TestQuickQueriesSideBySideEndABackoff(t *testing.T) {
	var p dispatchPolicy
	for range 200 {
		p.queryEnded(false)
		var workers sync.WaitGroup
		for range 4 {
			workers.Go(func() {
				for range backoffCalls {
					p.queryEnded(true)
				}
			})
		}
		if workers.Wait(); !p.placeQuery(true).inline {
			t.Fatalf("the count is %d", p.queryBackoff.Load())
		}
	}
}
