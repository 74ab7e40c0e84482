package store

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"
)

// Backoff says how a call is repeated while its store is unavailable.
type Backoff struct {
	Attempts       int           // in all
	First, Longest time.Duration // the pause doubles from one to the other
}

// DefaultBackoff rides out a fault of a second or two.
var DefaultBackoff = Backoff{Attempts: 5, First: 200 * time.Millisecond, Longest: 5 * time.Second}

// Pause is the wait after that many failures. It has jitter, so that replicas do not return in step.
func (b Backoff) Pause(failures int) time.Duration {
	pause := min(b.First<<min(max(failures-1, 0), 20), b.Longest)
	return pause/2 + rand.N(pause/2+1) //nolint:gosec // Jitter is no secret.
}

// Do repeats try while it fails with [ErrUnavailable].
func (b Backoff) Do(ctx context.Context, try func() error) error {
	for failures := 1; ; failures++ {
		err := try()
		if !errors.Is(err, ErrUnavailable) || failures >= b.Attempts {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(b.Pause(failures)):
		}
	}
}

// WithRetries repeats calls that fail with [ErrUnavailable]. An object that breaks off goes on from there, in
// the same version. A listing that breaks off begins again, and so may visit a name twice.
func WithRetries(s Store, backoff Backoff) Store { return retrying{s, backoff} }

type retrying struct {
	next    Store
	backoff Backoff
}

func (r retrying) Get(ctx context.Context, name string, part Range) (object *Object, err error) {
	err = r.backoff.Do(ctx, func() (err error) {
		object, err = r.next.Get(ctx, name, part)
		return err
	})
	if err == nil && object.Version.CanBePinned() && !object.IgnoredRange {
		rest := Range{part.Offset, part.within(object.Version.Size), new(object.Version)}
		object.ReadCloser = &resumingBody{r, ctx, name, rest, object.ReadCloser}
	}
	return object, err
}

func (r retrying) Put(ctx context.Context, name string, data []byte) error {
	return r.backoff.Do(ctx, func() error { return r.next.Put(ctx, name, data) })
}

func (r retrying) List(ctx context.Context, prefix string, visit func(Entry) error) error {
	return r.backoff.Do(ctx, func() error { return r.next.List(ctx, prefix, visit) })
}

func (r retrying) Delete(ctx context.Context, name string) error {
	return r.backoff.Do(ctx, func() error { return r.next.Delete(ctx, name) })
}

type resumingBody struct {
	retrying
	ctx  context.Context //nolint:containedctx // That of the Get, which lasts until Close.
	name string
	rest Range
	body io.ReadCloser // nil once it has broken off
}

func (b *resumingBody) Read(p []byte) (n int, err error) {
	if b.rest.Length == 0 {
		return 0, io.EOF
	}
	err = b.backoff.Do(b.ctx, func() (err error) {
		if b.body == nil {
			if err := b.reopen(); err != nil {
				return err
			}
		}
		if n, err = b.body.Read(p); errors.Is(err, ErrUnavailable) {
			if _ = b.Close(); n > 0 {
				return nil
			}
		}
		return err
	})
	b.rest.Offset, b.rest.Length = b.rest.Offset+int64(n), b.rest.Length-int64(n)
	return n, err
}

func (b *resumingBody) reopen() error {
	object, err := b.next.Get(b.ctx, b.name, b.rest)
	if err != nil {
		return err
	}
	if object.IgnoredRange {
		if _, err := io.CopyN(io.Discard, object, b.rest.Offset); err != nil {
			_ = object.Close()
			return err
		}
	}
	b.body = &exactBody{object, b.rest.Length}
	return nil
}

func (b *resumingBody) Close() (err error) {
	if b.body != nil {
		err, b.body = b.body.Close(), nil
	}
	return err
}
