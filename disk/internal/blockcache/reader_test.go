package blockcache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const block = 16 << 10

type origin struct {
	data    []byte
	fetched atomic.Int64
	// fault, if set, runs before each fetch.
	fault atomic.Pointer[func(ctx context.Context, off int64, to io.Writer) error]
}

func newOrigin(size int) *origin {
	o := &origin{data: make([]byte, size)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(o.data)
	return o
}

func (o *origin) set(fault func(context.Context, int64, io.Writer) error) { o.fault.Store(&fault) }

func down(context.Context, int64, io.Writer) error {
	return fmt.Errorf("%w: %w", store.ErrUnavailable, io.EOF)
}

func silent(ctx context.Context, off int64, to io.Writer) error {
	select {
	case <-ctx.Done():
	case <-time.After(20 * time.Second):
	}
	return down(ctx, off, to)
}

func (o *origin) source(identity string) Source {
	return Source{Identity: identity, Name: "name", Size: int64(len(o.data)), BlockSize: block, MaxFetch: 8 * block,
		Fetch: func(ctx context.Context, off, length int64, to io.Writer) error {
			if fault := o.fault.Load(); fault != nil {
				if err := (*fault)(ctx, off, to); err != nil {
					return err
				}
			}
			o.fetched.Add(length)
			_, err := to.Write(o.data[off : off+length])
			return err
		}}
}

func (o *origin) open(t *testing.T, identity string, options Options) *Reader {
	t.Helper()
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	r := Open(t.Context(), o.source(identity), options)
	testenv.Check(t, r.FinishOpening())
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func (o *origin) read(r *Reader, off, length int) error {
	p := make([]byte, length)
	if _, err := r.ReadAt(p, int64(off)); err != nil {
		return err
	}
	if !bytes.Equal(p, o.data[off:off+length]) {
		return fmt.Errorf("%d bytes at %d are wrong", length, off)
	}
	return nil
}

func stored(t *testing.T, dir string) (total int64) {
	t.Helper()
	entries, err := List(dir)
	testenv.Check(t, err)
	for _, entry := range entries {
		total += entry.Stored
	}
	return total
}

func TestReadersShareABoundedFolderThatIsClearedUnderThem(t *testing.T) {
	t.Parallel()
	o, options := newOrigin(6<<20+123), Options{CacheDir: t.TempDir(), CacheSize: 1 << 20}
	clear(o.data[block : 5*block])
	var all sync.WaitGroup
	for i := range 3 {
		r := o.open(t, fmt.Sprint(i/2), options)
		for seed := range uint64(3) {
			all.Go(func() {
				random := rand.New(rand.NewPCG(seed, uint64(i)))
				for range 40 {
					off := random.IntN(len(o.data))
					if err := o.read(r, off, min(random.IntN(6*block), len(o.data)-off)); err != nil {
						t.Error(err)
					}
					if entries, _ := List(options.CacheDir); len(entries) > 0 && random.IntN(40) == 0 {
						_ = Remove(entries[0])
					}
				}
			})
		}
	}
	all.Wait()
	r := o.open(t, "last", options)
	testenv.Check(t, o.read(r, 0, len(o.data)))
	testenv.Check(t, r.Close())
	// A block that is being written is not yet in the folder when another fetch counts it.
	if got := stored(t, options.CacheDir); got > options.CacheSize+maxFetches*block || got < options.CacheSize/2 {
		t.Errorf("the cache holds %d bytes", got)
	}
}

func TestTheLeastRecentlyUsedBlocksGo(t *testing.T) {
	t.Parallel()
	o, options := newOrigin(100*block), Options{CacheDir: t.TempDir(), CacheSize: 10 * (block + ledgerUnit)}
	use := func(blocks ...int) *entry {
		for _, index := range blocks {
			r := o.open(t, "", options)
			testenv.Check(t, errors.Join(o.read(r, index*block, 1), r.Close()))
		}
		return new(newEntry(options.CacheDir, o.source("")))
	}
	own := use(0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	for index := range int64(10) {
		testenv.Check(t, os.Chtimes(own.path(index), time.Time{}, time.Unix(1000+index, 0)))
	}
	if use(0, 10); !own.has(0) || own.has(1) || !own.has(9) || !own.has(10) || stored(t, options.CacheDir) > options.CacheSize {
		t.Errorf("the cache holds %v", filesIn(own.dir))
	}
}

func TestWhatACrashLeavesIsFetchedAgain(t *testing.T) {
	t.Parallel()
	o, options := newOrigin(8*block), Options{CacheDir: filepath.Join(t.TempDir(), "new")}
	readAll := func() int64 {
		r := o.open(t, "", options)
		testenv.Check(t, errors.Join(o.read(r, 0, len(o.data)), r.Close()))
		return o.fetched.Swap(0) / block
	}
	readAll()
	own := newEntry(options.CacheDir, o.source(""))
	for _, path := range []string{options.CacheDir, own.dir, own.path(0), filepath.Join(own.dir, recordName)} {
		if info, err := os.Stat(path); err != nil || info.Mode()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s is not private: %v", path, err)
		}
	}
	sound, err := os.ReadFile(own.path(0))
	testenv.Check(t, errors.Join(err,
		os.Truncate(own.path(1), 100), os.Truncate(own.path(1), headerSize+block),
		os.Truncate(own.path(2), 0), os.Truncate(own.path(3), block), os.WriteFile(own.path(4), sound, 0o600),
		os.Truncate(filepath.Join(own.dir, recordName), 3), os.Remove(filepath.Join(options.CacheDir, ledgerName)),
	))
	if first, second := readAll(), readAll(); first != 4 || second != 0 {
		t.Errorf("fetched %d blocks, and then %d", first, second)
	}
}

func TestTheFormatIsAsInTheGolden(t *testing.T) {
	t.Parallel()
	const golden = "testdata/v1"
	o, made, copied := &origin{data: append(make([]byte, block), "the last block"...)}, t.TempDir(), t.TempDir()
	r := o.open(t, "identity", Options{CacheDir: made})
	testenv.Check(t, errors.Join(o.read(r, 0, len(o.data)), r.Close(), os.CopyFS(copied, os.DirFS(golden))))
	testenv.Run(t, "diff", "-r", made, golden)
	o.set(func(context.Context, int64, io.Writer) error { return errors.New("it was fetched") })
	testenv.Check(t, o.read(o.open(t, "identity", Options{CacheDir: copied}), 0, len(o.data)))
}

func TestAFolderThatCannotBeUsedCostsOnlySpeed(t *testing.T) {
	t.Parallel()
	o, file := newOrigin(8<<20), filepath.Join(t.TempDir(), "file")
	testenv.Check(t, os.WriteFile(file, nil, 0o600))
	var log testenv.Log
	r := o.open(t, "", Options{CacheDir: file, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	for off := 0; off < len(o.data); off += block {
		testenv.Check(t, o.read(r, off, block))
	}
	if strings.Count(log.String(), "cannot be cached") != 1 || o.fetched.Load() > 2*int64(len(o.data)) {
		t.Errorf("fetched %d bytes, and logged %s", o.fetched.Load(), &log)
	}
}

func TestOnlyStreamsAreReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newOrigin(8 << 20)
		r := o.open(t, "", Options{CacheDir: t.TempDir()})
		for i := range 30 {
			testenv.Check(t, o.read(r, i*7919*4096%len(o.data), 4096))
		}
		if synctest.Wait(); o.fetched.Load() > 30*block {
			t.Errorf("30 scattered reads fetched %d bytes", o.fetched.Load())
		}
		const roundTrip = 100 * time.Millisecond
		o.set(func(context.Context, int64, io.Writer) error { time.Sleep(roundTrip); return nil })
		start := time.Now()
		for off := 0; off < len(o.data); off += 64 << 10 {
			testenv.Check(t, o.read(r, off, 64<<10))
		}
		if trips := time.Since(start) / roundTrip; trips > 10 || o.fetched.Load() != int64(len(o.data)) {
			t.Errorf("128 reads in a row took %d round trips, and %d bytes", trips, o.fetched.Load())
		}
	})
}

func TestAnOutageFailsOnlyWhatIsNotCachedAndEndsByItself(t *testing.T) {
	for name, fault := range map[string]func(context.Context, int64, io.Writer) error{"refusing": down, "silent": silent} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const patience = 2 * time.Second
				var log testenv.Log
				o := newOrigin(300 * block)
				r := o.open(t, "", Options{CacheDir: t.TempDir(), Patience: patience, Logger: slog.New(slog.NewTextHandler(&log, nil))})
				testenv.Check(t, o.read(r, 0, 10))
				o.set(fault)
				for index := 2; index < 300; index += 2 {
					start, longest := time.Now(), patience/8
					if index == 2 {
						longest = patience
					}
					if err := o.read(r, index*block, 10); !errors.Is(err, disk.ErrUnavailable) || errors.Is(err, io.EOF) || time.Since(start) > longest {
						t.Fatalf("block %d gave %v after %v", index, err, time.Since(start))
					}
				}
				if testenv.Check(t, o.read(r, 0, 10)); r.Outage() == nil {
					t.Error("there is no outage")
				}
				o.fault.Store(nil)
				if time.Sleep(30 * time.Second); r.Outage() != nil || strings.Count(log.String(), "\n") != 2 {
					t.Errorf("the outage is %v, and the log has\n%s", r.Outage(), &log)
				}
				testenv.Check(t, o.read(r, 0, len(o.data)))
			})
		})
	}
}

func TestHowAWaitEnds(t *testing.T) {
	lost := errors.New("lost")
	var started time.Time
	for name, c := range map[string]struct {
		fault func(context.Context, int64, io.Writer) error
		after func(r *Reader, interrupt chan struct{})
		want  error
		least time.Duration
	}{
		"a trickle is no outage": {fault: func(_ context.Context, _ int64, to io.Writer) error {
			for range 300 {
				time.Sleep(time.Second)
				_, _ = to.Write(nil)
			}
			return nil
		}},
		"a short outage goes unnoticed": {fault: func(ctx context.Context, off int64, to io.Writer) error {
			if time.Since(started) < 40*time.Second {
				return down(ctx, off, to)
			}
			return nil
		}},
		"a long one gives up":   {fault: down, want: disk.ErrUnavailable, least: DefaultPatience},
		"another error is told": {fault: func(context.Context, int64, io.Writer) error { return lost }, want: lost},
		"an interrupt":          {fault: silent, after: func(_ *Reader, interrupt chan struct{}) { close(interrupt) }, want: context.Canceled},
		"closing":               {fault: silent, after: func(r *Reader, _ chan struct{}) { _ = r.Close() }, want: os.ErrClosed},
	} {
		synctest.Test(t, func(t *testing.T) {
			o, interrupt := newOrigin(block), make(chan struct{})
			o.set(c.fault)
			r := Open(t.Context(), o.source(""), Options{CacheDir: t.TempDir(), Interrupt: interrupt, Logger: slog.New(slog.DiscardHandler)})
			defer r.Close()
			if started = time.Now(); c.after != nil {
				time.AfterFunc(time.Second, func() { c.after(r, interrupt) })
			}
			err := o.read(r, 0, 1)
			if took := time.Since(started); !errors.Is(err, c.want) || !errors.Is(r.FinishOpening(), c.want) || took < c.least || c.after != nil && took > time.Second {
				t.Errorf("%s: got %v after %v", name, err, took)
			}
		})
	}
}

// The clock is simulated, so this judges the reading ahead alone, and not the host.
func TestAStreamFillsALongLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, rate, roundTrip, piece = 128 << 20, 50_000_000, 100 * time.Millisecond, 128 << 10
		line, zeros := make(chan struct{}, 1), make([]byte, piece)
		r := Open(t.Context(), Source{Size: size, BlockSize: piece, MaxFetch: 1 << 20, Fetch: func(_ context.Context, off, length int64, to io.Writer) (err error) {
			// Fetches that start together arrive nanoseconds apart. The scheduler would otherwise choose their order.
			for time.Sleep(roundTrip + time.Duration(off/piece)); length > 0 && err == nil; length -= piece {
				line <- struct{}{}
				time.Sleep(piece * time.Second / rate)
				<-line
				_, err = to.Write(zeros)
			}
			return err
		}}, Options{CacheDir: t.TempDir()})
		defer r.Close()
		start := time.Now()
		_, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, io.NewSectionReader(r, 0, size), make([]byte, 1<<20))
		share := size / time.Since(start).Seconds() / rate
		if t.Logf("%.1f%% of the link", 100*share); err != nil || share < 0.85 {
			t.Errorf("it reached %.2f of the link: %v", share, err)
		}
	})
}

func TestTheBoundHoldsWhenARecordIsDeleted(t *testing.T) {
	t.Parallel()
	o, options := newOrigin(2<<20), Options{CacheDir: t.TempDir(), CacheSize: 256 << 10}
	r := o.open(t, "a", options)
	testenv.Check(t, os.Remove(filepath.Join(r.entry.dir, recordName)))
	testenv.Check(t, errors.Join(o.read(r, 0, len(o.data)), r.Close()))
	// The fetches that run side by side have each taken room for a block that the others cannot see yet.
	if blocks := len(filesIn(r.entry.dir)); blocks > 64 {
		t.Errorf("%d blocks of 128 are kept", blocks)
	}
}
