package fog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/overlay"
)

// PutOptions says where a disk goes. The first five are for a new disk, and afterwards may only be repeated.
type PutOptions struct {
	// Need is how many shards give a block back.
	Need int
	// Stores are durable, and Near are fast. Each is a folder's path or an s3:// URL.
	Stores, Near []string
	// Shards is how many stores hold each block. Zero means all. With fewer, the nearest are chosen, at least
	// Need of them durable, and the others stand by.
	Shards int
	// BlockSize is a power of two from 4 KiB to 4 MiB. Zero means [DefaultBlockSize].
	BlockSize int

	// Resend sends every shard, even one that a store lists. That restores blocks which too many stores hold wrong.
	Resend bool
	// BreakLease is as in [PruneOptions].
	BreakLease bool

	// Base is what the source stands on, if that is an [*overlay.Overlay] over a fog disk. When it is the disk
	// that is put onto, only what the overlay holds is read.
	Base *Disk
	// CheckSource is called once all is sent. If it fails, as it should when the source has changed, no snapshot is added.
	// It may be nil.
	CheckSource func() error
	// Reread reads the source a second time, for a device whose changes nothing else would show.
	Reread bool
	// Progress is told how much of the source has been read. It may be nil.
	Progress func(done, total int64)

	rig rig
}

// Put adds a snapshot of a source to the disk whose regeneration file is at a path, and makes that disk if there is none.
// It sends only the shards that the stores lack, so after a failure or a kill it resumes.
//
// It succeeds once every block is in enough durable stores to be read. See [Report.Protected] for whether that is all of them.
func Put(ctx context.Context, path string, source disk.Device, options PutOptions) (report *Report, err error) {
	if size := source.Size(); size <= 0 || size > regen.MaxDiskSize {
		return nil, pathError("put", path, errors.New("the image must be from 1 byte to 16 TiB long"))
	}
	err = options.rig.edit(ctx, path, func(ctx context.Context, s *session) error {
		s.breakLease = options.BreakLease
		p := &putter{session: s, source: source, options: options}
		report, err = p.run(ctx)
		return err
	})
	if failed, ok := errors.AsType[*SourceError](err); ok {
		return nil, failed
	}
	return report, pathError("put", path, err)
}

// SourceError reports that [Put] could not read its source, or that the source changed.
type SourceError struct{ Err error }

func (e *SourceError) Error() string { return e.Err.Error() + "; no snapshot was added" }

func (e *SourceError) Unwrap() error { return e.Err }

type putter struct {
	*session
	source  disk.Device
	options PutOptions
	// blocks are the snapshot's, with their sealed sizes.
	blocks map[coding.ID]uint32

	standby struct {
		sync.Mutex // guards the others
		joined     bool
		err        error
	}
}

func (p *putter) run(ctx context.Context) (*Report, error) {
	if err := p.connect(ctx); err != nil {
		return nil, err
	}
	var snapshot regen.Snapshot
	for {
		before := len(filter(p.sites, (*site).usable))
		root, err := p.send(ctx)
		if err != nil {
			return nil, err
		}
		snapshot = regen.Snapshot{Time: p.now(), Size: p.source.Size(), Root: root}
		// What a store took before it failed goes to one that stands by.
		if len(filter(p.sites, (*site).usable)) == before || !p.couldImprove() {
			break
		}
	}
	if check := p.options.CheckSource; check != nil {
		if err := check(); err != nil {
			return nil, &SourceError{err}
		}
	}
	return p.commit(ctx, snapshot)
}

// connect leaves alone the stores that stand by until they are needed, but for marking them at first.
func (p *putter) connect(ctx context.Context) error {
	isNew, prepare := p.file == nil, func() error { return p.reopen(p.options) }
	if isNew {
		prepare = func() error { return p.create(ctx, p.options) }
	}
	if err := prepare(); err != nil {
		return err
	}
	isFirst := len(p.file.Snapshots) == 0
	sites := filter(p.sites, func(at *site) bool { return !at.Standby })
	idle := filter(p.sites, func(at *site) bool { return at.Standby && isFirst })
	if !isNew {
		p.probe(ctx, slices.Concat(sites, idle))
	}
	p.startLease(ctx, putting)
	p.ignoresShards = isNew || p.options.Resend
	err := p.join(ctx, sites, isFirst, idle...)
	if isNew && errors.Is(err, errSameStore) {
		// Its key has sealed no block, and its list of stores is of no use.
		for _, at := range filter(p.sites, (*site).usable) {
			_ = at.deleteNote(ctx, at.markerName())
		}
		_ = os.Remove(p.editor.Path)
	}
	if err == nil && isFirst {
		err = p.checkEnoughToBegin()
	}
	if err != nil {
		return err
	}
	return p.checkStores(ctx)
}

// checkStores calls on the stores that stand by once another has failed, and gives up if too few are left.
func (p *putter) checkStores(ctx context.Context) error {
	if len(filter(p.sites, (*site).usable)) == len(p.sites) {
		return nil
	}
	p.standby.Lock()
	defer p.standby.Unlock()
	if !p.standby.joined {
		sites := filter(p.sites, func(at *site) bool { return at.Standby })
		p.probe(ctx, sites)
		p.standby.joined, p.standby.err = true, p.join(ctx, sites, false)
	}
	if _, durable := countShards(filter(p.sites, (*site).listed)); p.standby.err == nil && durable < p.file.Need {
		return p.tooFew()
	}
	return p.standby.err
}

func (p *putter) tooFew() error {
	return storesError(fmt.Sprintf("no snapshot was added, as each block must reach %d durable stores; run it again when these are back", p.file.Need), p.sites)
}

func (p *putter) couldImprove() bool {
	for id, size := range p.blocks {
		if len(p.targets(p.holders(coding.Ref{ID: id, Size: size}))) > 0 {
			return true
		}
	}
	return false
}

// commit writes the record, and then looks whether the lease still stands. A prune does the two the other way
// round, so either it sees the record or this put sees that it has run.
func (p *putter) commit(ctx context.Context, snapshot regen.Snapshot) (*Report, error) {
	snapshot, isResumed := p.identify(snapshot)
	sites := filter(p.sites, (*site).listed)
	p.untidy = true
	eachUsable(sites, func(at *site) error {
		return at.putNote(ctx, snapshot.Record, note{Snapshot: &snapshot, Owner: p.editor.Owner})
	})
	err := p.lease.confirm(ctx, sites)
	report := p.newReport()
	for id, size := range p.blocks {
		report.count(p.holders(coding.Ref{ID: id, Size: size}), 1)
	}
	if err == nil && (report.NeedsNear || report.Spare < 0) {
		err = p.tooFew()
	}
	if err != nil {
		if !isResumed {
			eachUsable(sites, func(at *site) error { return at.deleteNote(ctx, snapshot.Record) })
		}
		return nil, err
	}
	p.file.Snapshots = append(p.file.Snapshots, snapshot)
	if err := p.editor.Save(p.file); err != nil {
		return nil, fmt.Errorf("the snapshot is in the stores, but the file cannot be saved: %w; run it again", err)
	}
	p.untidy = false
	if layer, ok := p.source.(*overlay.Overlay); ok && p.standsOnThisDisk() {
		p.options.Base.pinAsSaved(ctx, layer, sites)
	}
	report.Stores, report.Snapshots, report.Unknown = p.storeReports(), describe(snapshot), describe(p.unknown()...)
	return report, nil
}

// identify numbers a snapshot after all others in the stores. If an earlier run through this file was killed after it
// wrote its record for the same contents, that is the snapshot.
func (p *putter) identify(snapshot regen.Snapshot) (_ regen.Snapshot, isResumed bool) {
	last := p.file.Newest().Number
	for _, other := range slices.Backward(p.unknown()) {
		if other.Number > p.file.Newest().Number && other.Root == snapshot.Root && other.Size == snapshot.Size && p.notes[other.Record].Owner == p.editor.Owner {
			return other, true
		}
		last = max(last, other.Number)
	}
	snapshot.Number, snapshot.Record = last+1, snapshot.RecordName(p.codec)
	return snapshot, false
}

func (p *putter) standsOnThisDisk() bool {
	return p.options.Base != nil && p.options.Base.codec.Folder() == p.file.Folder
}
