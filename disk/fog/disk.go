package fog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/index"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/filewatch"
	"github.com/imgnfs/imgnfs/internal/hostpath"
)

const (
	// indexBudget holds the index of 64 GiB in blocks of the default size.
	indexBudget = 16 << 20
	// warnInterval is how often one store's faults are logged.
	warnInterval = 5 * time.Minute
)

// Options says how to read a disk. The zero value is usable.
type Options struct {
	// Snapshot is a snapshot's number. Zero means that of the overlay, or else the newest.
	Snapshot int
	// Overlay is the path of the overlay that will be opened over the disk. It need not exist.
	Overlay string
	// Remote says where blocks are cached, and how long reads wait for stores that cannot be reached.
	Remote remote.Options

	rig rig
}

// Disk is one snapshot of a fog disk. It is a [disk.Device], and is safe for concurrent use.
//
// A read that too few stores can serve fails with a [*StoresError], or with [disk.ErrUnavailable] if they may come back.
// Both name the stores.
type Disk struct {
	rig      rig
	path     string
	logger   *slog.Logger
	codec    *coding.Codec
	snapshot regen.Snapshot
	// followsNewest is set if neither a number nor an overlay chose the snapshot.
	followsNewest bool
	tree          index.Tree
	pages         *memo
	blocks        *blockcache.Reader
	current       atomic.Pointer[view]
	opened        atomic.Bool
	lifetime      context.Context
	stop          context.CancelFunc

	watching sync.Mutex // guards the two below
	stamp    filewatch.Stamp
	replaced error
}

// view is the regeneration file as it was last read.
type view struct {
	file *regen.File
	*fetcher
}

// IsRegenerationFile reports whether a path is to be opened as a regeneration file: a local file whose name ends in .fog, and
// which holds JSON. So none can pose as a disk image.
func IsRegenerationFile(path string) bool {
	if info, err := os.Stat(path); !HasExtension(path) || err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head := make([]byte, 64)
	n, _ := file.Read(head)
	return bytes.HasPrefix(bytes.TrimSpace(regen.AsUTF8(head[:n])), []byte("{"))
}

// HasExtension reports whether a path ends as that of a regeneration file must.
func HasExtension(path string) bool { return strings.EqualFold(filepath.Ext(path), ".fog") }

// Open reads a regeneration file, and asks nothing of the stores yet. The context can stop any read before [Disk.FinishOpening].
func Open(ctx context.Context, path string, options Options) (*Disk, error) {
	d := &Disk{rig: options.rig, path: path, logger: options.Remote.Logger, stamp: filewatch.StampAt(path), pages: newMemo(indexBudget)}
	file, codec, err := load(path)
	if err == nil {
		d.snapshot, err = chooseSnapshot(file, options)
	}
	if err != nil {
		return nil, pathError("open", path, err)
	}
	if d.logger == nil {
		d.logger = slog.Default()
	}
	d.codec, d.followsNewest = codec, options.Snapshot == 0 && options.Overlay == ""
	d.lifetime, d.stop = context.WithCancel(context.Background())
	d.tree = index.Tree{Shape: index.Shape{BlockSize: file.BlockSize, Size: d.snapshot.Size}, Root: d.snapshot.Root, Load: d.loadPage}
	d.use(file, codec)
	d.blocks = blockcache.Open(ctx, blockcache.Source{
		Identity: fmt.Sprintf("fog %v %x %d", file.Folder, d.snapshot.Root.ID, d.Size()),
		Name:     hostpath.Real(path), Size: d.Size(), BlockSize: int64(file.BlockSize), Fetch: d.fetch,
	}, blockcache.Options(options.Remote))
	return d, nil
}

func chooseSnapshot(file *regen.File, options Options) (regen.Snapshot, error) {
	if len(file.Snapshots) == 0 {
		return regen.Snapshot{}, fmt.Errorf("%w, as its first put has not finished; run that again", ErrNoSnapshot)
	}
	// What is wrong with an overlay is for its own opening to say.
	if layer, err := overlay.Stat(options.Overlay); err == nil && layer.Base != (overlay.Identity{}) {
		own, ok := file.Find(coding.Name(layer.Base))
		switch {
		case !ok:
			return own, fmt.Errorf("%w as %s was made on; it is of another disk, was pruned, or is known to a newer copy of this file", ErrNoSnapshot, options.Overlay)
		case options.Snapshot != 0 && options.Snapshot != own.Number:
			return own, fmt.Errorf("%w, number %d, which is taken if none is chosen", ErrOtherSnapshot, own.Number)
		}
		return own, nil
	}
	if options.Snapshot == 0 {
		return file.Newest(), nil
	}
	if i := slices.IndexFunc(file.Snapshots, func(s regen.Snapshot) bool { return s.Number == options.Snapshot }); i >= 0 {
		return file.Snapshots[i], nil
	}
	return regen.Snapshot{}, fmt.Errorf("%w as %d; it has %d, from %d to %d", ErrNoSnapshot, options.Snapshot, len(file.Snapshots), file.Snapshots[0].Number, file.Newest().Number)
}

func (d *Disk) use(file *regen.File, codec *coding.Codec) {
	if last := d.current.Load(); last != nil && slices.Equal(last.file.Stores, file.Stores) {
		d.current.Store(&view{file, last.fetcher})
		return
	}
	sites := d.rig.newSites(file, codec, false)
	for _, at := range sites {
		var warned atomic.Int64
		at.onFault = func(ref coding.Ref, err error) {
			// An opening that fails names the stores itself.
			isNews := errors.Is(err, coding.ErrWrong) || d.opened.Load() && (!at.Standby || !errors.Is(err, errMissing))
			if last, now := warned.Load(), time.Now().Unix(); isNews && now-last > int64(warnInterval.Seconds()) && warned.CompareAndSwap(last, now) {
				d.logger.Warn("a store failed to give a shard, so others are asked; see 'imgnfs fog check'",
					"image", d.path, "store", at.URL, "object", at.shardPath(at.shardName(ref)), "cause", err)
			}
		}
	}
	d.current.Store(&view{file, &fetcher{codec: codec, need: file.Need, sites: sites}})
}

// block tries once more at once while the disk is being opened, when a failure is not waited out.
func (d *Disk) block(kind coding.Kind, ref coding.Ref) ([]byte, error) {
	plain, err := d.current.Load().block(d.lifetime, kind, ref)
	if failed, ok := errors.AsType[*StoresError](err); ok && failed.passing && !d.opened.Load() {
		return d.current.Load().block(d.lifetime, kind, ref)
	}
	return plain, err
}

func (d *Disk) loadPage(_ context.Context, ref coding.Ref) ([]byte, error) {
	return d.pages.get(ref.ID, func() ([]byte, error) { return d.block(coding.Page, ref) })
}

// fetch is the cache's source. The cache's context ends only in Close, after the disk's own.
func (d *Disk) fetch(ctx context.Context, off, length int64, to io.Writer) error {
	ref, err := d.tree.Find(ctx, off/int64(d.tree.BlockSize))
	var plain []byte
	if err == nil && ref.IsZero() {
		plain = make([]byte, length)
	} else if err == nil {
		plain, err = d.block(coding.Data, ref)
	}
	if failed, ok := errors.AsType[*StoresError](err); ok && failed.passing && d.opened.Load() {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	} else if err != nil {
		return err
	}
	_, err = to.Write(plain[:length])
	return err
}

// Size implements [disk.Device].
func (d *Disk) Size() int64 { return d.snapshot.Size }

// ReadAt implements [io.ReaderAt].
func (d *Disk) ReadAt(p []byte, off int64) (int, error) { return d.blocks.ReadAt(p, off) }

// NextData returns an offset from off on, such that all between the two is known to be zero.
func (d *Disk) NextData(off int64) int64 {
	size := int64(d.tree.BlockSize)
	return max(off, min(d.tree.NextData(d.lifetime, off/size)*size, d.Size()))
}

// Snapshot is the one that is read.
func (d *Disk) Snapshot() Snapshot { return describe(d.snapshot)[0] }

// Snapshots are all that the regeneration file has, oldest first.
func (d *Disk) Snapshots() []Snapshot { return describe(d.current.Load().file.Snapshots...) }

// Identity tells this snapshot from any other, so that an overlay need not read it.
func (d *Disk) Identity() overlay.Identity { return overlay.Identity(d.snapshot.Record) }

// FinishOpening returns the first read that has failed, since a probe takes that for the absence of what it looks
// for. Until it is called a read fails as soon as the stores do. From then on it waits, as [remote.Options.Patience] says.
func (d *Disk) FinishOpening() error {
	d.opened.Store(true)
	return d.blocks.FinishOpening()
}

// Outage returns why reads are waiting or failing, or nil while enough stores answer.
func (d *Disk) Outage() error { return d.blocks.Outage() }

// Check takes up any new stores from the regeneration file. It fails with [disk.ErrReplaced] once the file would
// be opened at another snapshot. It costs one system call.
func (d *Disk) Check() error {
	d.watching.Lock()
	defer d.watching.Unlock()
	stamp := filewatch.StampAt(d.path)
	if stamp == d.stamp || d.replaced != nil {
		return d.replaced
	}
	d.stamp = stamp
	// If the file is gone or damaged, this reader may have the last copy of the key, and so carries on.
	if file, codec, err := load(d.path); err == nil {
		if _, kept := file.Find(d.snapshot.Record); kept {
			d.use(file, codec)
			if !d.followsNewest || file.Newest().Record == d.snapshot.Record {
				return nil
			}
		}
		d.replaced = &fs.PathError{Op: "read", Path: d.path, Err: disk.ErrReplaced}
	}
	return d.replaced
}

// Close ends the reads that wait.
func (d *Disk) Close() error {
	d.stop()
	return d.blocks.Close()
}
