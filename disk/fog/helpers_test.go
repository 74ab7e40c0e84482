package fog

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// block is small, so that twenty of them take two levels of index.
const block = 4 << 10

var errDown = fmt.Errorf("%w: it is down", store.ErrUnavailable)

// call is one operation on a store.
type call struct{ store, op, name string }

func (c call) onShard() bool { return strings.Contains(c.name, "/s/") }

// world has stores in memory, which s3://NAME leads to, and a folder for regeneration files.
type world struct {
	t    *testing.T
	path string
	rig  rig
	// ahead moves the clock.
	ahead atomic.Int64

	mu      sync.Mutex // guards all below
	objects map[string]map[string][]byte
	calls   []call
	// before may fail a call, or hold it up.
	before func(context.Context, call) error
	// after may fail a call that has had its effect.
	after func(call) error
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, path: filepath.Join(t.TempDir(), "disk.fog"), objects: map[string]map[string][]byte{}}
	w.rig = rig{
		backoff:    &store.Backoff{Attempts: 1},
		clockAhead: func() time.Duration { return time.Duration(w.ahead.Load()) },
		openStore: func(l store.Location) (store.Store, error) {
			if l.Kind == store.Folder {
				return store.Open(l, store.Options{})
			}
			// A bucket has any number of names, which differ after a dot.
			name, _, _ := strings.Cut(l.Bucket, ".")
			return memoryStore{w, name}, nil
		},
	}
	return w
}

// clone has the same objects and file, and no hooks.
func (w *world) clone(t *testing.T) *world {
	other := newWorld(t)
	for name, objects := range w.objects {
		other.objects[name] = maps.Clone(objects)
	}
	if text, err := os.ReadFile(w.path); err == nil {
		testenv.Check(t, os.WriteFile(other.path, text, 0o600))
	}
	return other
}

// copyOfFile returns the path of a copy of the regeneration file as it is now.
func (w *world) copyOfFile() string {
	text, err := os.ReadFile(w.path)
	testenv.Check(w.t, err)
	path := filepath.Join(w.t.TempDir(), "copy.fog")
	testenv.Check(w.t, os.WriteFile(path, text, 0o600))
	return path
}

func (w *world) hook(before func(context.Context, call) error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.before, w.after, w.calls = before, nil, nil
}

// down fails every call to some stores, and to no others.
func (w *world) down(stores ...string) {
	w.hook(func(_ context.Context, c call) error {
		if slices.Contains(stores, c.store) {
			return errDown
		}
		return nil
	})
}

// count is of the calls since the last hook.
func (w *world) count(match func(call) bool) (n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.calls {
		if match(c) {
			n++
		}
	}
	return n
}

func (w *world) shardsSent() int {
	return w.count(func(c call) bool { return c.op == "put" && c.onShard() })
}

// names lists a store's objects in a part, which is "/s/" or "/n/".
func (w *world) names(storeName, part string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.objects[storeName])), func(name string) bool { return !strings.Contains(name, part) })
}

// change replaces an object, or deletes it for nil.
func (w *world) change(storeName, name string, edit func([]byte) []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.objects[storeName] == nil {
		w.objects[storeName] = map[string][]byte{}
	}
	if w.objects[storeName][name] = edit(bytes.Clone(w.objects[storeName][name])); w.objects[storeName][name] == nil {
		delete(w.objects[storeName], name)
	}
}

func flip(data []byte) []byte {
	data[len(data)/2] ^= 1
	return data
}

func remove([]byte) []byte { return nil }

func (w *world) changeAll(storeName, part string, edit func([]byte) []byte) {
	for _, name := range w.names(storeName, part) {
		w.change(storeName, name, edit)
	}
}

type memoryStore struct {
	*world
	name string
}

func (m memoryStore) do(ctx context.Context, op, name string, effect func() error) error {
	c := call{m.name, op, name}
	m.mu.Lock()
	before, after := m.before, m.after
	m.mu.Unlock()
	if before != nil {
		if err := before(ctx, c); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	m.mu.Lock()
	m.calls = append(m.calls, c)
	m.mu.Unlock()
	if err := effect(); err != nil || after == nil {
		return err
	}
	return after(c)
}

func (m memoryStore) Get(ctx context.Context, name string, _ store.Range) (object *store.Object, err error) {
	err = m.do(ctx, "get", name, func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		data, ok := m.objects[m.name][name]
		if !ok {
			return store.ErrNotFound
		}
		object = &store.Object{ReadCloser: io.NopCloser(bytes.NewReader(data)), Version: store.Version{Size: int64(len(data))}}
		return nil
	})
	return object, err
}

func (m memoryStore) Put(ctx context.Context, name string, data []byte) error {
	return m.do(ctx, "put", name, func() error {
		m.change(m.name, name, func([]byte) []byte { return bytes.Clone(data) })
		return nil
	})
}

func (m memoryStore) Delete(ctx context.Context, name string) error {
	return m.do(ctx, "delete", name, func() error {
		m.change(m.name, name, remove)
		return nil
	})
}

func (m memoryStore) List(ctx context.Context, prefix string, visit func(store.Entry) error) error {
	return m.do(ctx, "list", prefix, func() error {
		m.mu.Lock()
		objects := maps.Clone(m.objects[m.name])
		m.mu.Unlock()
		for name, data := range objects {
			if !strings.HasPrefix(name, prefix) {
				continue
			}
			if err := visit(store.Entry{Name: name, Size: int64(len(data))}); err != nil {
				return err
			}
		}
		return nil
	})
}

func urls(names ...string) (all []string) {
	for _, name := range names {
		all = append(all, "s3://"+name)
	}
	return all
}

func twoOfThree() PutOptions {
	return PutOptions{Need: 2, Stores: urls("a", "b", "c"), BlockSize: block}
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// sample has noise, text, a hole and a short last block. Other seeds change three of its blocks.
func sample(seed byte) []byte {
	data := make([]byte, 19*block+100)
	copy(data, noise(0, 2*block))
	copy(data[2*block:], strings.Repeat("the only copy ", 400))
	copy(data[17*block:], noise(seed, 3*block))
	return data
}

func (w *world) tryPut(path string, data []byte, options PutOptions) (*Report, error) {
	options.rig = w.rig
	return Put(w.t.Context(), path, bytes.NewReader(data), options)
}

func (w *world) put(data []byte, options PutOptions) *Report {
	w.t.Helper()
	return w.putTo(w.path, data, options)
}

func (w *world) putTo(path string, data []byte, options PutOptions) *Report {
	w.t.Helper()
	report, err := w.tryPut(path, data, options)
	testenv.Check(w.t, err)
	return report
}

func (w *world) check(path string) *Report {
	w.t.Helper()
	report, err := Check(w.t.Context(), path, CheckOptions{rig: w.rig})
	testenv.Check(w.t, err)
	return report
}

func (w *world) expectFlawless(path string) {
	w.t.Helper()
	if report := w.check(path); !report.Flawless() {
		w.t.Fatalf("the check found %+v", report)
	}
}

func (w *world) repair(options RepairOptions) (*Report, error) {
	options.rig = w.rig
	return Repair(w.t.Context(), w.path, options)
}

func (w *world) tryPrune(path string, keep int, forget ...string) (*PruneReport, error) {
	return Prune(w.t.Context(), path, PruneOptions{Keep: keep, ForgetOverlays: forget, rig: w.rig})
}

func (w *world) prune(path string, keep int, forget ...string) *PruneReport {
	w.t.Helper()
	report, err := w.tryPrune(path, keep, forget...)
	testenv.Check(w.t, err)
	return report
}

// open has no cache on disk, so that every read asks the stores.
func (w *world) open(path string, options Options) *Disk {
	w.t.Helper()
	options.rig = w.rig
	options.Remote = remote.Options{CacheDir: filepath.Join(path, "none"), Patience: 50 * time.Millisecond, Logger: slog.New(slog.DiscardHandler)}
	d, err := Open(w.t.Context(), path, options)
	testenv.Check(w.t, err)
	w.t.Cleanup(func() { _ = d.Close() })
	return d
}

func readAll(d interface {
	io.ReaderAt
	Size() int64
}) ([]byte, error) {
	data := make([]byte, d.Size())
	_, err := d.ReadAt(data, 0)
	return data, err
}

func (w *world) expect(path string, snapshot int, want []byte) {
	w.t.Helper()
	d := w.open(path, Options{Snapshot: snapshot})
	defer d.Close()
	if got, err := readAll(d); err != nil || !bytes.Equal(got, want) {
		w.t.Fatalf("snapshot %d does not read as it was put: %v", snapshot, err)
	}
}

func expectError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want an error with %q", err, word)
		}
	}
}

func expectNumbers(t *testing.T, what string, snapshots []Snapshot, want ...int) {
	t.Helper()
	var got []int
	for _, s := range snapshots {
		got = append(got, s.Number)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got snapshots %v, want %v", what, got, want)
	}
}
