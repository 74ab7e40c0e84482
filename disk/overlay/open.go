package overlay

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/filelock"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Options says how to open an overlay.
type Options struct {
	// Writable allows writes, and makes a new overlay in a file that is missing or empty.
	Writable bool
	// Stamp is any text that differs once the base may have changed, such as its file's times. With
	// one, a base of up to 32 GiB of data is hashed whole: for a new overlay, and whenever the stamp is
	// new. Samples of the base are compared in any case.
	Stamp string
	// Landmarks are offsets, such as partitions' starts, at which a new overlay samples 4 MiB. The
	// first 16 count.
	Landmarks []int64
	// Progress is told how much of the base has been hashed. It may be nil.
	Progress func(done, total int64)
}

// Open opens the overlay at a path. It fails with [disk.ErrBusy] if a writer has it, or if a reader
// has what a writer wants. The caller still owns the base. The context can stop the base's check.
//
// A base that has the method StoredCRC of container.Disk is known by that, and is not read whole.
func Open(ctx context.Context, path string, base disk.Device, options Options) (*Overlay, error) {
	file, created, err := openLocked(path, options.Writable)
	if err != nil {
		return nil, err
	}
	var o *Overlay
	watched, err := watch(file, base.Size())
	if err == nil {
		file = watched
		o, err = newOverlay(ctx, file, base, options)
	}
	if err == nil && options.Writable {
		// The file's name must last as long as what is flushed to it.
		err = disk.HostFolder(filepath.Dir(path)).Flush()
	}
	if err != nil {
		if created && file.Size() == 0 {
			_ = os.Remove(path)
		}
		_ = file.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	o.path, o.closer, o.watch = path, file, watched.watch
	return o, nil
}

func openLocked(path string, writable bool) (file disk.StateFile, created bool, err error) {
	info, err := os.Stat(path)
	if writable && errors.Is(err, fs.ErrNotExist) {
		var blank *os.File
		if blank, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
			created, err = true, blank.Close()
		}
	} else if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: path, Err: ErrNotOverlay}
	}
	if err != nil {
		return nil, false, err
	}
	open := func() (err error) {
		file, err = disk.HostFolder("").Open(path, writable)
		return err
	}
	// A writer's open waits by itself.
	if writable {
		err = open()
	} else {
		err = filelock.Retry(open)
	}
	if errors.Is(err, disk.ErrBusy) {
		return nil, false, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return file, created, err
}

// newOverlay is [Open] for a file that is already open, and grows as it is written. The caller still owns it.
func newOverlay(ctx context.Context, file disk.Medium, base disk.Device, options Options) (*Overlay, error) {
	if base.Size() > maxBaseSize {
		return nil, ErrBaseTooLarge
	}
	o := &Overlay{file: file, base: base, writable: options.Writable, tables: newTables(file)}
	o.baseMayBeAway = serverVersionOf(base).isSet() || identityOf(base) != Identity{}
	start := make([]byte, firstFreeSlot.offset())
	n, err := file.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if options.Writable && file.Size() <= int64(n) && isUnfinished(start[:n]) {
		err = o.create(ctx, options)
	} else {
		err = o.load(ctx, start[:min(n, sectorSize)], options)
	}
	if err != nil {
		return nil, err
	}
	return o, nil
}

// isUnfinished reports whether a file is empty, or is what a crash within create could leave.
func isUnfinished(contents []byte) bool {
	if len(contents) > 0 && int64(len(contents)) <= rootSlot.offset() {
		return false
	}
	blank := append(make([]byte, rootSlot.offset()), emptyTable(rootSlot)...)
	for i, b := range contents {
		if b != 0 && b != blank[i] {
			return false
		}
	}
	return true
}

func (o *Overlay) create(ctx context.Context, options Options) (err error) {
	o.header = header{Magic: [len(magic)]byte([]byte(magic))}
	_, _ = rand.Read(o.header.ID[:]) // It cannot fail.
	if o.header.Base, err = takeFingerprint(ctx, o.base, options); err != nil {
		return err
	}
	o.header.Version, o.nextSlot = o.header.Base.version(), firstFreeSlot
	if err := o.writeDurably(emptyTable(rootSlot), rootSlot.offset()); err != nil {
		return err
	}
	return o.writeDurably(o.header.encode(), 0)
}

func (o *Overlay) load(ctx context.Context, firstSector []byte, options Options) (err error) {
	if o.header, err = decodeHeader(firstSector); err != nil {
		return err
	}
	stored := o.header
	if err := o.header.Base.confirm(ctx, o.base, options); err != nil {
		return err
	}
	if err := o.checkTables(); err != nil || !options.Writable {
		return err
	}
	if o.header.Version = o.header.Base.version(); o.header != stored {
		return o.writeDurably(o.header.encode(), 0)
	}
	// If only the last process died, what was just read may not be durable yet.
	return o.file.Flush()
}

func (o *Overlay) writeDurably(p []byte, off int64) error {
	if _, err := o.file.WriteAt(p, off); err != nil {
		return err
	}
	return o.file.Flush()
}

// checkTables reads every table, so that damage is refused before a write can spread it. It finds the last
// slot in use, after which is only what a crash left.
func (o *Overlay) checkTables() error {
	clusters := (o.Size() + clusterSize - 1) / clusterSize
	slots := min(o.file.Size()/clusterSize, 2*maxBaseSize/clusterSize)
	seen := make([]uint64, slots/64+1)
	o.nextSlot = firstFreeSlot
	claim := func(s slot, cluster int64) error {
		switch {
		case int64(s) >= slots:
			return damaged("it is cut short")
		case s < firstFreeSlot, cluster >= clusters, seen[s/64]&(1<<(s%64)) != 0:
			return damaged("its tables disagree about slot %d", s)
		}
		seen[s/64] |= 1 << (s % 64)
		o.nextSlot = max(o.nextSlot, s+1)
		return nil
	}
	return o.eachEntry(rootSlot, func(index int64, leaf slot) error {
		first := index * tableEntries
		if err := claim(leaf, first); err != nil {
			return err
		}
		return o.eachEntry(leaf, func(index int64, data slot) error {
			o.clusters.Add(1)
			return claim(data, first+index)
		})
	})
}

// eachEntry visits the entries of a table that are not absent.
func (o *Overlay) eachEntry(table slot, visit func(index int64, entry slot) error) error {
	if o.file.Size() < (table + 1).offset() {
		return damaged("it is cut short")
	}
	raw := make([]byte, clusterSize)
	if err := sparse.ReadFull(o.file, raw, table.offset()); err != nil {
		return err
	}
	var p page
	for number := range int64(tablePages) {
		if err := p.decode(raw[number*sectorSize:], table.offset()+number*sectorSize); err != nil {
			return err
		}
		for i, entry := range p {
			if entry == absent {
				continue
			}
			if err := visit(number*pageEntries+int64(i), entry); err != nil {
				return err
			}
		}
	}
	return nil
}
