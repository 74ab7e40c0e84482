package store

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Traffic is what this process has exchanged with one store.
type Traffic struct {
	Store                    string // its [Location.Label]
	Requests, Failures       uint64
	ReceivedBytes, SentBytes uint64
}

type counters struct{ requests, failures, received, sent atomic.Uint64 }

var (
	countersMu  sync.Mutex // guards allCounters
	allCounters = map[string]*counters{}
)

func countersOf(label string) *counters {
	countersMu.Lock()
	defer countersMu.Unlock()
	if allCounters[label] == nil {
		allCounters[label] = new(counters)
	}
	return allCounters[label]
}

// AllTraffic lists every store that was opened, by label.
func AllTraffic() (all []Traffic) {
	countersMu.Lock()
	defer countersMu.Unlock()
	for _, label := range slices.Sorted(maps.Keys(allCounters)) {
		c := allCounters[label]
		all = append(all, Traffic{label, c.requests.Load(), c.failures.Load(), c.received.Load(), c.sent.Load()})
	}
	return all
}

func (c *counters) countFailure(err error) error {
	if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrDenied) || errors.Is(err, ErrChanged) {
		c.failures.Add(1)
	}
	return err
}

type metered struct {
	next Store
	*counters
}

func (m metered) Get(ctx context.Context, name string, part Range) (*Object, error) {
	m.requests.Add(1)
	object, err := m.next.Get(ctx, name, part)
	if err == nil {
		object.ReadCloser = meteredBody{object.ReadCloser, m.counters}
	}
	return object, m.countFailure(err)
}

func (m metered) Put(ctx context.Context, name string, data []byte) error {
	m.requests.Add(1)
	err := m.next.Put(ctx, name, data)
	if err == nil {
		m.sent.Add(uint64(len(data)))
	}
	return m.countFailure(err)
}

func (m metered) List(ctx context.Context, prefix string, visit func(Entry) error) error {
	m.requests.Add(1)
	return m.countFailure(m.next.List(ctx, prefix, visit))
}

func (m metered) Delete(ctx context.Context, name string) error {
	m.requests.Add(1)
	return m.countFailure(m.next.Delete(ctx, name))
}

type meteredBody struct {
	io.ReadCloser
	*counters
}

func (b meteredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.received.Add(uint64(n))
	return n, b.countFailure(err)
}
