// Package lru remembers what is costly to work out from a disk, within a budget of memory.
package lru

import (
	"errors"
	"sync"
)

// itemOverhead approximates what the map and the list spend on each value.
const itemOverhead = 160

var errAbandoned = errors.New("a shared load did not finish")

// Sized is a value that knows about how many bytes it keeps alive.
type Sized interface{ Footprint() int }

// Cache holds values by key, and drops the least recently used first. No value is charged more than
// half the budget: a huge one is the costliest kind to work out again, and must not take turns with
// the small ones that are used with it.
//
// It is safe for concurrent use, except that Put, Drop and Clear must not meet a load.
type Cache[K comparable, V Sized] struct {
	budget int

	mu     sync.Mutex // guards all below, and the items' links
	items  map[K]*item[K, V]
	recent item[K, V] // the sentinel of a ring; next is the most recently used
	spent  int
}

// An item joins the ring once it is loaded.
type item[K comparable, V Sized] struct {
	key        K
	loading    sync.WaitGroup
	value      V
	err        error
	cost       int
	prev, next *item[K, V]
}

// New makes a cache with a budget in bytes. However small that is, it holds two values, and no more.
func New[K comparable, V Sized](budget int) *Cache[K, V] {
	c := &Cache[K, V]{budget: max(budget, 2*itemOverhead)}
	c.Clear()
	return c
}

// Peek returns a value if it is at hand.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	it := c.items[key]
	if it == nil || !c.touch(it) {
		return value, false
	}
	return it.value, true
}

// Get returns a value, loading it if need be. Callers that want the same key share one load, and
// hold up nobody else. A failure is not remembered.
func (c *Cache[K, V]) Get(key K, load func() (V, error)) (V, error) {
	c.mu.Lock()
	if it := c.items[key]; it != nil {
		c.touch(it)
		c.mu.Unlock()
		it.loading.Wait()
		return it.value, it.err
	}
	it := &item[K, V]{key: key, err: errAbandoned}
	it.loading.Add(1)
	c.items[key] = it
	c.mu.Unlock()

	defer c.finishLoad(it) // deferred, so that a panic strands no waiter
	it.value, it.err = load()
	return it.value, it.err
}

func (c *Cache[K, V]) finishLoad(it *item[K, V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer it.loading.Done()
	if it.err != nil {
		delete(c.items, it.key)
		return
	}
	c.admit(it)
}

// Put enters a value that is new or has changed.
func (c *Cache[K, V]) Put(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	it := c.items[key]
	if it == nil {
		it = &item[K, V]{key: key}
		c.items[key] = it
	} else {
		it.unlink()
		c.spent -= it.cost
	}
	it.value = value
	c.admit(it)
}

// Drop forgets a value.
func (c *Cache[K, V]) Drop(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if it := c.items[key]; it != nil {
		c.remove(it)
	}
}

// Clear forgets every value.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items, c.spent = make(map[K]*item[K, V]), 0
	c.recent.prev, c.recent.next = &c.recent, &c.recent
}

func (c *Cache[K, V]) admit(it *item[K, V]) {
	it.cost = min(it.value.Footprint()+itemOverhead, c.budget/2)
	c.spent += it.cost
	it.linkAfter(&c.recent)
	for c.spent > c.budget {
		c.remove(c.recent.prev)
	}
}

func (c *Cache[K, V]) remove(it *item[K, V]) {
	it.unlink()
	delete(c.items, it.key)
	c.spent -= it.cost
}

// touch marks an item as just used, and reports whether it is loaded.
func (c *Cache[K, V]) touch(it *item[K, V]) bool {
	if it.next == nil {
		return false
	}
	it.unlink()
	it.linkAfter(&c.recent)
	return true
}

func (it *item[K, V]) unlink() { it.prev.next, it.next.prev = it.next, it.prev }

func (it *item[K, V]) linkAfter(at *item[K, V]) {
	it.prev, it.next = at, at.next
	it.prev.next, it.next.prev = it, it
}
