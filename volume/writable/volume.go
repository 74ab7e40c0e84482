package writable

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const defaultFlushDelay = 2 * time.Second

// fileSystem is a [volume.Writable].
type fileSystem struct {
	engine  Engine
	journal *disk.Journal
	options volume.WriteOptions
	// opened is the engine's Info at the start. wasDirty is whether another system left the flag set.
	opened   volume.Info
	wasDirty bool

	// filling is held through a step of zeros and its flush, so that a commit has only one. It is taken before writer.
	filling sync.Mutex

	// writer is held through a change, its data's I/O and reclaiming its space. It guards the fields below.
	writer sync.Mutex
	now    time.Time
	// gaps are being filled in steps.
	gaps []*longGapError
	// changed is whether anything was changed since the timer last fired.
	changed      bool
	timer        *time.Timer
	receiptTimer *time.Timer
	undone       bool
	closed       bool
	verifiers    verifiers

	// state keeps readers out while a transaction is open. It guards the fields below.
	state    sync.RWMutex
	times    fineTimes
	unlinked unlinkedFiles

	writable atomic.Bool
	// halted is why writing ended.
	halted atomic.Pointer[volume.Condition]
}

// Open takes over an engine that reads the journal's region, and the journal. After a crash it
// finishes what was under way. With a read-only journal, the volume refuses every change.
func Open(engine Engine, journal *disk.Journal, options volume.WriteOptions) (volume.Writable, error) {
	options.FlushDelay, options.Logger = cmp.Or(options.FlushDelay, defaultFlushDelay), cmp.Or(options.Logger, slog.Default())
	v := &fileSystem{engine: engine, journal: journal, options: options, opened: engine.Info()}
	v.times.root, v.times.exact = engine.Root(), v.opened.TimeResolution == time.Nanosecond
	v.wasDirty = !journal.OwnsDirtyFlag() && slices.ContainsFunc(v.opened.Conditions, isDirty)
	v.verifiers.load(journal.Region())
	v.unlinked = loadUnlinked(journal.Region())
	if journal.Removable() {
		instance, err := journal.Identify(engine.Witness())
		if err != nil {
			return nil, errors.Join(err, journal.Close())
		}
		v.opened.Identity = cardIdentity(v.opened.Identity, instance)
	}

	blocks := func(c volume.Condition) bool { return !options.Force || !isDirty(c) && c.Kind != volume.Damaged }
	v.writable.Store(journal.Writable() && !slices.ContainsFunc(v.Info().Conditions, blocks))
	if journal.Started() {
		if err := v.finishRecovery(); err != nil {
			return nil, errors.Join(err, journal.Close())
		}
	}
	v.discardUnlinked()
	v.writer.Lock()
	defer v.writer.Unlock()
	v.expireReceipts()
	return v, nil
}

// cardIdentity keeps a handle from reaching a clone of its card. Its recipe is a stored format.
func cardIdentity(formatted volume.Identity, instance disk.Instance) volume.Identity {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(formatted[:], uint64(instance)))
	return volume.Identity(sum[:])
}

func isDirty(c volume.Condition) bool { return c.Kind == volume.Dirty }

func (v *fileSystem) finishRecovery() error {
	if err := v.reclaim(); v.journal.Err() != nil {
		return err
	}
	return v.markClean()
}

// Info leaves out the dirty flag that is our own, adds why writing ended, and tells cloned cards apart.
func (v *fileSystem) Info() volume.Info {
	v.state.RLock()
	defer v.state.RUnlock()
	return v.info()
}

func (v *fileSystem) info() volume.Info {
	info := v.engine.Info()
	info.Identity = v.opened.Identity
	if !v.wasDirty && len(info.Conditions) > 0 {
		info.Conditions = slices.DeleteFunc(slices.Clone(info.Conditions), isDirty)
	}
	if cause := v.halted.Load(); cause != nil && !slices.Contains(info.Conditions, *cause) {
		info.Conditions = append(slices.Clip(info.Conditions), *cause)
	}
	return info
}

// Writable implements [volume.Writable].
func (v *fileSystem) Writable() bool { return v.writable.Load() }

// halt turns the volume read-only.
func (v *fileSystem) halt(cause volume.Condition) {
	if v.halted.CompareAndSwap(nil, &cause) && v.writable.Swap(false) {
		v.options.Logger.Error("the volume is read-only from now on", "cause", cause.Detail)
	}
}

// haltAfter halts for an error in work that no caller asked for.
func (v *fileSystem) haltAfter(work string, err error) {
	kind := volume.Failed
	if errors.As(err, new(*volume.CorruptError)) {
		kind = volume.Damaged
	}
	v.halt(volume.Condition{Kind: kind, Detail: work + ": " + err.Error()})
}

// haltOnDamage halts on damage, and returns its argument.
func (v *fileSystem) haltOnDamage(err error) error {
	if err == nil {
		return nil
	}
	if damage, ok := errors.AsType[*volume.CorruptError](err); ok {
		v.halt(volume.Condition{Kind: volume.Damaged, Detail: damage.Error()})
	}
	return err
}

// Sync implements [volume.Writable].
func (v *fileSystem) Sync() error { return v.await(v.journal.Latest()) }

func (v *fileSystem) await(upTo disk.Sequence) error {
	err := v.journal.Sync(upTo)
	if err != nil {
		v.writer.Lock()
		defer v.writer.Unlock()
		v.undoAfterFailure()
	}
	return err
}

// undoAfterFailure needs the writer's lock.
func (v *fileSystem) undoAfterFailure() {
	err := v.journal.Err()
	if err == nil || v.undone || v.closed {
		return
	}
	v.halt(volume.Condition{Kind: volume.Failed, Detail: "a write failed: " + err.Error()})
	v.state.Lock()
	defer v.state.Unlock()
	v.undone = true
	v.journal.Undo()
	v.reset()
	v.times.forget()
}

// Close implements [volume.Writable].
func (v *fileSystem) Close() error {
	v.discardUnlinked()
	v.writer.Lock()
	defer v.writer.Unlock()
	v.writable.Store(false)
	v.closed = true
	if v.timer != nil {
		v.timer.Stop()
	}
	err := v.markClean()
	v.expireReceipts()
	if err == nil && v.journal.Started() {
		err = errors.New(v.halted.Load().Detail)
	}
	return errors.Join(err, v.journal.Close())
}
