package stress

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// bench is what the suites of one engine share.
type bench struct {
	Engine
	t *testing.T
	// empty is the volume as it was formatted, and cramped the same with little room left.
	empty, cramped simdisk.Image
	// path is a file for outside tools, and stored is what it holds.
	path   string
	stored simdisk.Image
	// sound has the digests of the images that fsck has passed.
	sound map[uint64]bool
	// ignores picks flushes that are to do nothing, to show that the suites notice.
	ignores func(simdisk.IO) bool
}

func newBench(t *testing.T, e Engine) *bench {
	t.Helper()
	b := &bench{Engine: e, t: t, path: filepath.Join(t.TempDir(), "disk.img"), sound: map[uint64]bool{}}
	b.empty = e.format(t, b.path)
	b.stored, b.ignores = b.empty, func(simdisk.IO) bool { return false }
	return b
}

// setup is how a volume is opened.
type setup struct {
	readOnly, removable, force bool
	// tinyCache makes nearly every block come from the disk or the journal.
	tinyCache  bool
	flushDelay time.Duration
}

func setupFor(seed uint64) setup { return setup{tinyCache: seed%3 == 0, removable: seed%4 == 3} }

func (b *bench) open(machine *simdisk.Machine, s setup) (volume.Writable, error) {
	logger, cache := slog.New(slog.DiscardHandler), disk.NewCache(disk.DefaultCacheSize)
	if s.tinyCache {
		cache = disk.NewCache(64 << 10)
	}
	region, err := b.region(machine.Disk(), cache)
	if err != nil {
		return nil, err
	}
	journal, err := disk.OpenJournal(region, disk.JournalOptions{
		State: machine.Folder(), Name: "p1", Writable: !s.readOnly, Removable: s.removable, Logger: logger,
	})
	if err != nil {
		return nil, fmt.Errorf("opening the journal: %w", err)
	}
	v, err := b.Open(journal, volume.WriteOptions{Force: s.force, FlushDelay: cmp.Or(s.flushDelay, -1), Logger: logger})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the volume: %w", err), journal.Close())
	}
	return v, nil
}

// with opens the volume, uses it and closes it.
func (b *bench) with(machine *simdisk.Machine, s setup, use func(volume.Writable) error) error {
	v, err := b.open(machine, s)
	if err != nil {
		return err
	}
	return errors.Join(use(v), v.Close())
}

// start returns the image that a seed's run begins with. On a cramped one, freed space is soon reused.
func (b *bench) start(seed uint64) (simdisk.Image, error) {
	const room, mostBallast = 200 << 10, 80 << 20
	if seed%2 == 1 || b.Size > mostBallast {
		return b.empty, nil
	}
	if b.cramped.Size() > 0 {
		return b.cramped, nil
	}
	machine := simdisk.New(b.empty)
	err := b.with(machine, setup{}, func(v volume.Writable) error {
		file, err := create(v, v.Root(), ballast, volume.Regular)
		// More junk leaves most of the image as it was, which is cheap to keep and to store.
		for at := int64(0); err == nil; at += int64(len(junk)) {
			if usage, err := v.Usage(); err != nil || usage.FreeBytes < max(room, 40*int64(v.Info().BlockSize))+int64(len(junk)) {
				return err
			}
			err = write(v, file, junk, at)
		}
		return fmt.Errorf("adding ballast: %w", err)
	})
	b.cramped = machine.Image()
	return b.cramped, err
}

func (b *bench) store(image simdisk.Image) {
	if b.InLVM {
		testenv.Check(b.t, os.WriteFile(b.path, b.gather(image), 0o644))
		return
	}
	file, err := os.OpenFile(b.path, os.O_WRONLY, 0)
	testenv.Check(b.t, err)
	testenv.Check(b.t, errors.Join(image.Store(file, b.stored), file.Close()))
	b.stored = image
}

func (b *bench) fsck(image simdisk.Image) error {
	digest := image.Digest()
	if b.sound[digest] {
		return nil
	}
	b.store(image)
	err := testimage.Complaints(b.t, b.path)
	b.sound[digest] = err == nil
	return err
}

// judge has the outside tools check an image, and read the tree from it.
func (b *bench) judge(image simdisk.Image, want tree) error {
	if err := b.fsck(image); err != nil || b.Extract == nil || len(want) == 0 {
		return err
	}
	b.store(image)
	folder := b.t.TempDir()
	defer func() { _ = os.RemoveAll(folder) }()
	b.Extract(b.t, b.path, folder)
	if err := want.matchHost(folder); err != nil {
		return fmt.Errorf("as the outside tool reads it: %w", err)
	}
	return nil
}

// matchHost passes over devices, FIFOs and sockets, which the tools do not extract.
func (all tree) matchHost(folder string) error {
	for path, e := range all {
		var same bool
		switch host := filepath.Join(folder, path); e.kind {
		case volume.Regular:
			data, err := os.ReadFile(host)
			same = err == nil && e.content.equal(content{}.written(data, 0))
		case volume.Symlink:
			target, err := os.Readlink(host)
			same = err == nil && target == e.target
		case volume.Directory:
			info, err := os.Stat(host)
			same = err == nil && info.IsDir()
		default:
			continue
		}
		if !same {
			return fmt.Errorf("%q is missing or differs", path)
		}
	}
	return fs.WalkDir(os.DirFS(folder), ".", func(path string, _ fs.DirEntry, err error) error {
		if _, known := all[path]; err == nil && !known && path != "." && !isFurniture(path) {
			return fmt.Errorf("%q should not be there", path)
		}
		return err
	})
}

var unstable = volume.Transaction{Unstable: true}

func create(v volume.Writable, dir volume.Ref, name string, kind volume.Type) (ref volume.Ref, err error) {
	err = v.Update(unstable, func(e volume.Editor) error {
		attr, err := e.Create(dir, name, volume.NewNode{Type: kind, Mode: 0o755})
		ref = attr.Ref
		return err
	})
	return ref, err
}

func write(v volume.Writable, file volume.Ref, p []byte, off int64) error {
	return v.Update(unstable, func(e volume.Editor) error { return e.Write(file, p, off) })
}

func remove(v volume.Writable, dir volume.Ref, name string) error {
	return v.Update(unstable, func(e volume.Editor) error { return e.Remove(dir, name) })
}
