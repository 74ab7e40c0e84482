package lru

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

type blob int

func (b blob) Footprint() int { return int(b) - itemOverhead }

func put(c *Cache[string, blob], key string, size blob) {
	_, _ = c.Get(key, func() (blob, error) { return size, nil })
}

func expectHeld(t *testing.T, c *Cache[string, blob], want string) {
	t.Helper()
	got := ""
	for _, key := range "abcd" {
		if _, ok := c.Peek(string(key)); ok {
			got += string(key)
		}
	}
	if got != want {
		t.Errorf("holds %q, want %q", got, want)
	}
}

func TestLeastRecentlyUsedGoesFirstAndAHugeValueTakesHalf(t *testing.T) {
	c := New[string, blob](2000)
	for _, key := range "abac" {
		put(c, string(key), 1000)
	}
	expectHeld(t, c, "ac")
	put(c, "d", 5000)
	expectHeld(t, c, "cd")
	put(c, "a", 1000)
	put(c, "b", 1000)
	expectHeld(t, c, "ab")
}

func TestNoBudgetIsStillALimit(t *testing.T) {
	c := New[string, blob](0)
	for _, key := range "abcd" {
		put(c, string(key), 1000)
	}
	expectHeld(t, c, "cd")
}

func TestChangedValuesAreChargedAgain(t *testing.T) {
	c := New[string, blob](2000)
	for _, key := range "abcd" {
		c.Put(string(key), 500)
	}
	c.Put("a", 1000)
	expectHeld(t, c, "acd")
	c.Drop("c")
	c.Put("b", 500)
	expectHeld(t, c, "abd")
	c.Clear()
	c.Put("c", 1000)
	expectHeld(t, c, "c")
}

func TestCallersShareALoadAndHoldUpNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, release := New[string, blob](2000), make(chan struct{})
		var loads atomic.Int32
		var callers sync.WaitGroup
		for range 5 {
			callers.Go(func() {
				got, err := c.Get("a", func() (blob, error) { loads.Add(1); <-release; return 700, nil })
				if got != 700 || err != nil {
					t.Errorf("got %d, %v", got, err)
				}
			})
		}
		synctest.Wait()
		put(c, "b", 1000)
		expectHeld(t, c, "b")
		close(release)
		callers.Wait()
		if loads.Load() != 1 {
			t.Errorf("%d loads", loads.Load())
		}
	})
}

func TestFailureAndPanicAreForgotten(t *testing.T) {
	c, failure := New[string, blob](2000), errors.New("failure")
	if _, err := c.Get("a", func() (blob, error) { return 0, failure }); !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	func() {
		defer func() { _ = recover() }()
		_, _ = c.Get("b", func() (blob, error) { panic(failure) })
	}()
	expectHeld(t, c, "")
	put(c, "a", 1000)
	put(c, "b", 1000)
	expectHeld(t, c, "ab")
}
