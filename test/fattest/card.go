// Package fattest holds what the tests of FAT and exFAT share.
package fattest

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Volume lets a [Card] have the method Writable.
type Volume = volume.Writable

// Card is an image file that is open through a journal, whose own files are in memory.
type Card struct {
	testing.TB
	Volume
	Path string
	// These take effect at the next Open.
	ReadOnly, Force bool
	State           disk.StateFolder

	// Written counts the bytes that went to the image.
	Written int64
	Journal *disk.Journal
	cache   *disk.Cache
	opener  stress.Opener
	file    *os.File
}

// NewState returns an empty state folder.
func NewState() disk.StateFolder { return simdisk.New(simdisk.Blank(0)).Folder() }

// Insert opens an image until the test ends.
func Insert(t testing.TB, opener stress.Opener, path string) *Card {
	t.Helper()
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	c := &Card{TB: t, Path: path, State: NewState(), opener: opener, file: file}
	c.Open()
	return c
}

// medium does without flushes, which only a power cut would miss.
type medium struct {
	*os.File
	size    int64
	written *int64
}

func (m medium) Size() int64  { return m.size }
func (m medium) Flush() error { return nil }

func (m medium) WriteAt(p []byte, off int64) (int, error) {
	*m.written += int64(len(p))
	return m.File.WriteAt(p, off)
}

func openThrough(device disk.Medium, state disk.StateFolder, cache *disk.Cache, writable bool) (*disk.Journal, error) {
	return disk.OpenJournal(disk.NewRegion(device, 0, device.Size(), cache), disk.JournalOptions{
		State: state, Name: "p1", Writable: writable, Logger: slog.New(slog.DiscardHandler),
	})
}

func writeOptions(force bool) volume.WriteOptions {
	return volume.WriteOptions{Force: force, FlushDelay: -1, Logger: slog.New(slog.DiscardHandler)}
}

// Open starts again. A volume that was not closed is as if its process had been killed.
func (c *Card) Open() {
	c.Helper()
	if c.Journal != nil {
		c.Must(c.Journal.Close())
	}
	info, err := c.file.Stat()
	c.Must(err)
	c.cache = disk.NewCache(disk.DefaultCacheSize)
	c.Journal, err = openThrough(medium{c.file, info.Size(), &c.Written}, c.State, c.cache, !c.ReadOnly)
	c.Must(err)
	c.Volume, err = c.opener(c.Journal, writeOptions(c.Force))
	c.Must(err)
}

// Eject closes the volume, and has fsck judge it.
func (c *Card) Eject() {
	c.Helper()
	c.Must(c.Close())
	testimage.Fsck(c.TB, c.Path)
}

// Blocks counts the metadata blocks that some work asks for, cached or not.
func (c *Card) Blocks(work func()) uint64 {
	before := c.cache.Stats()
	work()
	after := c.cache.Stats()
	return after.Hits + after.Misses - before.Hits - before.Misses
}

// Peek reads the image.
func (c *Card) Peek(off, length int64) []byte {
	c.Helper()
	data := make([]byte, length)
	_, err := c.file.ReadAt(data, off)
	c.Must(err)
	return data
}

// Find looks up a path.
func (c *Card) Find(name string) volume.Attr {
	c.Helper()
	return volumetest.Find(c.TB, c.Volume, name)
}

// Must ends the test on an error.
func (c *Card) Must(err error) {
	if err != nil {
		c.Helper()
		c.Fatal(err)
	}
}

// Expect checks an error.
func (c *Card) Expect(err, want error) {
	c.Helper()
	if !errors.Is(err, want) {
		c.Errorf("got %v, want %v", err, want)
	}
}

// Change runs a transaction that need not be durable.
func (c *Card) Change(change func(volume.Editor) error) error {
	return c.Update(volume.Transaction{Unstable: true}, change)
}

// Make creates a node.
func (c *Card) Make(name string, kind volume.Type) error {
	dir := c.Find(path.Dir(name)).Ref
	return c.Change(func(e volume.Editor) error {
		_, err := e.Create(dir, path.Base(name), volume.NewNode{Type: kind, Mode: 0o644})
		return err
	})
}

// Put creates a file with some contents.
func (c *Card) Put(name string, data []byte) volume.Attr {
	c.Helper()
	c.Must(c.Make(name, volume.Regular))
	c.Must(c.Write(name, data, 0))
	return c.Find(name)
}

// Write changes a file's contents.
func (c *Card) Write(name string, data []byte, off int64) error {
	file := c.Find(name).Ref
	return c.Change(func(e volume.Editor) error { return e.Write(file, data, off) })
}

// Set changes attributes.
func (c *Card) Set(name string, settings volume.Settings) error {
	node := c.Find(name).Ref
	return c.Change(func(e volume.Editor) error { return e.SetAttr(node, settings) })
}

// Remove takes a name away.
func (c *Card) Remove(name string) error {
	dir := c.Find(path.Dir(name)).Ref
	return c.Change(func(e volume.Editor) error { return e.Remove(dir, path.Base(name)) })
}

// Rename moves a name.
func (c *Card) Rename(from, to string) error {
	fromDir, toDir := c.Find(path.Dir(from)).Ref, c.Find(path.Dir(to)).Ref
	return c.Change(func(e volume.Editor) error { return e.Rename(fromDir, path.Base(from), toDir, path.Base(to)) })
}

// Free is the free space in bytes.
func (c *Card) Free() int64 {
	usage, err := c.Usage()
	c.Must(err)
	return usage.FreeBytes
}

// Extents lists all of a file's.
func (c *Card) Extents(name string) (extents []volume.Extent) {
	file := c.Find(name)
	c.Must(c.Map(file.Ref, 0, file.Size, func(e volume.Extent) bool { extents = append(extents, e); return true }))
	return extents
}

// ExpectContents checks a whole file.
func (c *Card) ExpectContents(name string, want []byte) {
	c.Helper()
	got := make([]byte, len(want)+1)
	if n, _, err := c.Read(c.Find(name).Ref, got, 0); err != nil || !bytes.Equal(got[:n], want) {
		c.Errorf("%s: read %d bytes, %v; want other ones, %d of them", name, n, err, len(want))
	}
}

// ExpectNames checks a listing, without its dots.
func (c *Card) ExpectNames(dir string, want ...string) {
	c.Helper()
	var got []string
	err := c.List(c.Find(dir).Ref, 0, volume.NamesOnly, func(e *volume.Entry) bool { got = append(got, e.Name); return true })
	if err != nil || !slices.Equal(got[2:], want) {
		c.Errorf("%s lists %q, %v; want %q", dir, got, err, want)
	}
}

// ExpectReadOnly checks that a condition forbids writing, and says why.
func (c *Card) ExpectReadOnly(kind volume.ConditionKind, mention string) {
	c.Helper()
	fits := func(found volume.Condition) bool {
		return found.Kind == kind && strings.Contains(found.Detail, mention)
	}
	if conditions := c.Info().Conditions; c.Writable() || !slices.ContainsFunc(conditions, fits) {
		c.Errorf("writable: %t, with %v; want %s and %q", c.Writable(), conditions, kind, mention)
	}
}

// ExpectCorrupt checks that an error is damage of some kind.
func ExpectCorrupt(t testing.TB, err error, mention string) {
	t.Helper()
	if _, ok := errors.AsType[*volume.CorruptError](err); !ok || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %v, want damage that mentions %q", err, mention)
	}
}
