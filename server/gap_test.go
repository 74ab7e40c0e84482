package server_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// slowCard stops in each flush of a MiB or more, until the test has taken its turn.
type slowCard struct {
	*os.File
	size      int64
	unflushed atomic.Int64
	// flushing gets the bytes that a flush covers, and flushed lets it end.
	flushing chan int64
	flushed  chan struct{}
	// After speedUp, which closes ended, no flush stops.
	ended   <-chan struct{}
	speedUp func()
}

func (c *slowCard) Size() int64 { return c.size }

func (c *slowCard) WriteAt(p []byte, off int64) (int, error) {
	c.unflushed.Add(int64(len(p)))
	return c.File.WriteAt(p, off)
}

func (c *slowCard) Flush() error {
	if size := c.unflushed.Swap(0); size >= mib {
		select {
		case c.flushing <- size:
			select {
			case <-c.flushed:
			case <-c.ended:
			}
		case <-c.ended:
		}
	}
	return nil
}

// countedVolume counts the changes that have begun.
type countedVolume struct {
	fattest.Volume
	begun atomic.Int64
}

func (v *countedVolume) Update(how volume.Transaction, change func(volume.Editor) error) error {
	v.begun.Add(1)
	return v.Volume.Update(how, change)
}

// gapRig serves a slow card that holds two empty files.
type gapRig struct {
	running
	t                 *testing.T
	card              *slowCard
	volume            *countedVolume
	neighbour         client
	root, file, other nfsclient.Handle
	// turns counts what the neighbour has written.
	turns uint64
}

func newGapRig(t *testing.T, format string, size int64) *gapRig {
	t.Parallel()
	var path string
	open := func(j *disk.Journal, o volume.WriteOptions) (volume.Writable, error) {
		return fat.OpenWritable(j, fat.Options{}, o)
	}
	if format == "exFAT" {
		path = testimage.ExFAT(t, size, nil)
		open = func(j *disk.Journal, o volume.WriteOptions) (volume.Writable, error) {
			return exfat.OpenWritable(j, exfat.Options{}, o)
		}
	} else {
		path = testimage.FAT(t, size, nil, "-F", format[len("FAT"):])
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	testenv.Check(t, err)
	slow, speedUp := context.WithCancel(t.Context())
	card := &slowCard{File: file, size: size, flushing: make(chan int64), flushed: make(chan struct{}), ended: slow.Done(), speedUp: speedUp}
	logger := slog.New(slog.DiscardHandler)
	journal, err := disk.OpenJournal(disk.NewRegion(card, 0, size, nil), disk.JournalOptions{State: fattest.NewState(), Name: "x", Writable: true, Logger: logger})
	testenv.Check(t, err)
	v, err := open(journal, volume.WriteOptions{FlushDelay: -1, Logger: logger})
	testenv.Check(t, err)
	r := &gapRig{t: t, card: card, volume: &countedVolume{Volume: v}, running: running{exports: new(adapter.Exports)}}
	testenv.Check(t, r.exports.AddVolume("x", r.volume))
	r.Server, err = server.Start(server.Config{Exports: r.exports, Address: "127.0.0.1:0", Logger: logger})
	testenv.Check(t, err)
	t.Cleanup(func() {
		testenv.Check(t, errors.Join(r.Shutdown(context.WithoutCancel(t.Context())), v.Close(), file.Close()))
		testimage.Fsck(t, path)
	})
	r.neighbour = r.dial(t, "tcp", 3)
	r.root = r.neighbour.handle(".")
	r.file, r.other = r.neighbour.create(r.root, "file"), r.neighbour.create(r.root, "other")
	return r
}

// beside runs a change, and has the neighbour write and read during each of its flushes. It returns their number.
func (r *gapRig) beside(change func() error, alsoInFlush func()) (flushes int, err error) {
	done := make(chan error, 1)
	go func() { done <- change() }()
	for ; ; flushes++ {
		select {
		case err := <-done:
			return flushes, err
		case size := <-r.card.flushing:
			if size > 17*mib {
				r.t.Errorf("a flush had to wait for %d MiB", size/mib)
			}
			testenv.Check(r.t, errOf(r.neighbour.Write(r.other, r.turns, []byte("x"), nfsclient.Unstable)))
			if r.turns++; len(r.neighbour.readAll(r.other, 512)) != int(r.turns) {
				r.t.Error("the neighbour's file has the wrong size")
			}
			if alsoInFlush != nil {
				alsoInFlush()
			}
			r.card.flushed <- struct{}{}
		}
	}
}

func (r *gapRig) expectEnd(name string, size uint64, end string) {
	file, attr := r.neighbour.find(name)
	data, _, err := r.neighbour.Read(file, max(size, 512)-512, 512)
	if err != nil || attr.Size != size || string(bytes.TrimLeft(data, "\x00")) != end {
		r.t.Errorf("%s has %d bytes and ends in %q, %v; want %d and %q", name, attr.Size, data, err, size, end)
	}
}

func TestOthersTakeTurnsWhileAGapFills(t *testing.T) {
	const far = 20 * mib
	size := nfsclient.Settings{Size: new(uint64(far))}
	write := func(r *gapRig, c client) error {
		return errOf(c.Write(r.file, far-3, []byte("end"), nfsclient.Unstable))
	}
	lengthen := func(r *gapRig, c client) error { return errOf(c.SetAttr(r.file, size, nil)) }
	for name, c := range map[string]struct {
		format, file, end string
		v2                bool
		change            func(*gapRig, client) error
	}{
		"WRITE":      {"FAT32", "file", "end", false, write},
		"WRITE v2":   {"FAT12", "file", "end", true, write},
		"SETATTR v2": {"exFAT", "file", "", true, lengthen},
		"guarded SETATTR": {"FAT16", "file", "", false, func(r *gapRig, c client) error {
			attr, err := c.GetAttr(r.file)
			return errors.Join(err, errOf(c.SetAttr(r.file, size, &attr.Changed)))
		}},
		"CREATE": {"FAT16", "new", "", false, func(r *gapRig, c client) error { return errOf(c.Create(r.root, "new", nfsclient.Guarded, size)) }},
		"fallocate": {"exFAT", "file", "", false, func(r *gapRig, _ client) error {
			node, err := r.exports.Resolve(r.file)
			if err != nil {
				return err
			}
			return node.Allocate(&adapter.Caller{Unstable: true}, volume.Allocation{Length: far})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newGapRig(t, c.format, 40*mib)
			writer := r.dial(t, "tcp", 3)
			if c.v2 {
				writer.Version = 2
			}
			if flushes, err := r.beside(func() error { return c.change(r, writer) }, nil); err != nil || flushes < 4 {
				t.Errorf("got %v after %d flushes, want at least 4", err, flushes)
			}
			r.expectEnd(c.file, far, c.end)
		})
	}
}

func TestAGapInsideAnExFATFileFillsInSteps(t *testing.T) {
	const size, far = 260 * mib, 12 * mib
	r := newGapRig(t, "exFAT", 270*mib)
	writer := r.dial(t, "tcp", 3)
	testenv.Check(t, errOf(writer.SetAttr(r.file, nfsclient.Settings{Size: new(uint64(size))}, nil)))
	flushes, err := r.beside(func() error { return errOf(writer.Write(r.file, far, []byte("x"), nfsclient.Unstable)) }, func() { r.expectEnd("file", size, "") })
	if data, _, readErr := writer.Read(r.file, far-1, 3); errors.Join(err, readErr) != nil || flushes < 3 || string(data) != "\x00x\x00" {
		t.Errorf("got %v after %d flushes, and read %q, %v", err, flushes, data, readErr)
	}
}

func TestLengtheningCutsOffNoWriteThatOvertookIt(t *testing.T) {
	const far = 9 * mib
	for name, isGuarded := range map[string]bool{"plain": false, "guarded": true} {
		t.Run(name, func(t *testing.T) {
			r := newGapRig(t, "FAT16", 20*mib)
			attr, err := r.neighbour.GetAttr(r.file)
			testenv.Check(t, err)
			guard := &attr.Changed
			if !isGuarded {
				guard = nil
			}
			writer := r.dial(t, "tcp", 3)
			_, err = r.beside(func() error { return errOf(writer.SetAttr(r.file, nfsclient.Settings{Size: new(uint64(far))}, guard)) }, sync.OnceFunc(func() {
				// The first step has left a gap that is short enough for one change.
				testenv.Check(t, errOf(r.neighbour.Write(r.file, far, []byte("end"), nfsclient.Unstable)))
			}))
			testenv.Check(t, err)
			r.card.speedUp()
			r.expectEnd("file", far+3, "end")
		})
	}
}

func TestAGapThatCannotFitIsNotBegun(t *testing.T) {
	r := newGapRig(t, "FAT16", 20*mib)
	space, err := r.neighbour.Space(r.root)
	testenv.Check(t, err)
	tooLarge := nfsclient.Settings{Size: new(space.Free + 1)}
	expectStatus(t, "WRITE", errOf(r.neighbour.Write(r.file, space.Free, []byte("x"), nfsclient.Unstable)), nfs.NFSStatusNoSPC)
	expectStatus(t, "SETATTR", errOf(r.neighbour.SetAttr(r.file, tooLarge, nil)), nfs.NFSStatusNoSPC)
	expectStatus(t, "CREATE", errOf(r.neighbour.Create(r.root, "new", nfsclient.Guarded, tooLarge)), nfs.NFSStatusNoSPC)
	_, _, err = r.neighbour.Lookup(r.root, "new")
	expectStatus(t, "LOOKUP", err, nfs.NFSStatusNoEnt)
	r.expectEnd("file", 0, "")
}

func TestOfTwoGapsThatDoNotBothFitTheFirstIsFilled(t *testing.T) {
	const far = 12 * mib
	r := newGapRig(t, "FAT16", 20*mib)
	writer, first := r.dial(t, "tcp", 3), make(chan error)
	go func() { first <- errOf(writer.Write(r.file, far, []byte("x"), nfsclient.Unstable)) }()
	<-r.card.flushing
	expectStatus(t, "the second WRITE", errOf(r.neighbour.Write(r.other, far, []byte("y"), nfsclient.Unstable)), nfs.NFSStatusNoSPC)
	r.card.speedUp()
	testenv.Check(t, <-first)
	r.expectEnd("file", far+1, "x")
	r.expectEnd("other", 0, "")
}

// An export admits 128 calls, and these writers are more.
func TestWritesBehindAGapKeepNobodyOut(t *testing.T) {
	const far, writers = 12 * mib, 130
	r := newGapRig(t, "FAT16", 20*mib)
	var clients []client
	for range writers {
		clients = append(clients, r.dial(t, "tcp", 3))
	}
	before, results := r.volume.begun.Load(), make(chan error)
	for i, c := range clients {
		go func() { results <- errOf(c.Write(r.file, far+uint64(i), []byte("x"), nfsclient.Unstable)) }()
	}
	// No writer can finish before the first flush does.
	for <-r.card.flushing; r.volume.begun.Load() < before+writers; {
		select {
		case err := <-results:
			t.Fatalf("a writer was sent away with %v", err)
		case <-time.After(time.Millisecond):
		}
	}
	testenv.Check(t, errOf(r.neighbour.Write(r.other, 0, []byte("x"), nfsclient.Unstable)))
	r.card.speedUp()
	for range writers {
		testenv.Check(t, <-results)
	}
	r.expectEnd("file", far+writers, string(bytes.Repeat([]byte("x"), writers)))
}
