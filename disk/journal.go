package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
)

// Past these, a journal asks for a commit or a checkpoint.
const (
	maxPendingData     = 256 << 20
	maxPendingMetadata = 8 << 20
	maxLogSize         = 16 << 20
	maxHeldRanges      = 1 << 15
)

// JournalOptions says where a journal keeps its files, and how it may use its medium.
type JournalOptions struct {
	State StateFolder
	// Name starts the names of this volume's files in State.
	Name string
	// Writable needs the region's device to be a [Medium]. Without it nothing is written anywhere,
	// and a pending log is replayed in memory.
	Writable bool
	// Removable means that the medium may leave at any time, and that State serves several media.
	Removable bool
	// Resizable means that Name stays with the volume when its region grows or shrinks, as a logical volume's
	// does. A log is then replayed whatever the size, if all else fits.
	Resizable bool
	// Reader names the place where a removable medium is, and so tells apart clones in two places.
	Reader string
	// Logger is told what recovery found. Nil means slog's default.
	Logger *slog.Logger
}

// Sequence numbers transactions in the order in which they finished.
type Sequence uint64

// Journal is a redo log for one region. It gives any engine transactions over metadata blocks, with
// file data durable before the metadata that points at it. docs/internals/crash-safety.md has the promise and
// the formats.
//
// A journal has one writer at a time, who calls everything but [Journal.Sync], [Journal.Err] and [Journal.Receipts].
// From [Journal.Begin] until [Tx.Publish] or [Tx.Rollback], and during [Journal.Undo] and
// [Journal.ExpireReceipts], the writer must also keep the region's readers out.
//
// After any failed write or flush, the journal refuses all further work.
type Journal struct {
	region  *Region
	options JournalOptions
	// instance names this journal's files. It is adopted if recovery found it, and else chosen anew.
	instance Instance
	adopted  bool
	// interrupted is set if recovery found a log that fits.
	interrupted bool
	// initialDigest is the witness's digest as [Journal.Identify] found it, if no file fitted.
	initialDigest digest

	// The writer's own. Readers look at open and notes, which change only while they are kept out.
	open  *Tx
	notes map[string]string
	// notesChanged and hasTable compare notes with the table file.
	notesChanged, hasTable bool
	// tableDeferred is set while a table that only receipts need waits for room on the host.
	tableDeferred, warnedOfFullHost bool
	// held is what was freed since the last checkpoint.
	held rangeSet
	// samples have their hashes as of the last table.
	samples []sample
	// streamed counts file data since write-back was last started.
	streamed int64

	// inFlight is the data of a transaction that is published and not finished.
	inFlight atomic.Pointer[inFlightData]
	behind   writeBehind
	buffers  bufferPool
	receipts receiptRing
	// writingBack is set while the medium is being told to start a flush.
	writingBack atomic.Bool

	// Owned by whoever is committing, or by the writer when all is durable.
	log     *logFile
	witness witness
	flags   logFlags
	run     []byte // scratch space for writes in place

	mu         sync.Mutex // guards all below
	committed  sync.Cond
	pinned     map[int64]*block // versions that the medium does not have yet
	pending    *commitGroup
	committing bool
	// sealed is the last transaction that a commit has taken.
	sealed  Sequence
	delay   groupCommitDelay
	checked checkedData
	// lost holds the groups that will never be durable, oldest first.
	lost            []*commitGroup
	latest, durable Sequence
	logSize         int64
	failure         error
}

// OpenJournal recovers what a crash left of a region, whose own use must end here. A log is replayed
// only onto the medium that it left, unchanged since. Any other is set aside.
func OpenJournal(region *Region, options JournalOptions) (*Journal, error) {
	if _, ok := region.device.(Medium); options.Writable && !ok {
		return nil, errors.New("the device cannot be written")
	}
	options.Logger = cmp.Or(options.Logger, slog.Default())
	j := &Journal{options: options, notes: map[string]string{}, pinned: map[int64]*block{}, pending: newCommitGroup()}
	j.committed.L = &j.mu
	j.behind.medium, _ = region.device.(Medium)
	j.behind.start = region.start
	// A new region has nothing in the cache from before the replay.
	j.region = NewRegion(region.device, region.start, region.size, region.cache)
	if err := j.recover(); err != nil {
		return nil, errors.Join(err, j.Close())
	}
	if options.Writable {
		j.prune()
		j.sweepReceipts()
		j.ExpireReceipts()
	}
	j.region.journal = j
	return j, nil
}

// Region is what the engine reads. It shows every published transaction.
func (j *Journal) Region() *Region { return j.region }

// Writable repeats [JournalOptions.Writable].
func (j *Journal) Writable() bool { return j.options.Writable }

// Removable repeats [JournalOptions.Removable].
func (j *Journal) Removable() bool { return j.options.Removable }

// Started reports whether there is a log: since [Journal.Start], or left by a crash.
func (j *Journal) Started() bool { return j.log != nil }

// Interrupted reports whether the journal was opened with a log that a crash had left.
func (j *Journal) Interrupted() bool { return j.interrupted }

// OwnsDirtyFlag reports whether the log's writer took on the volume's dirty flag, to set and to clear.
func (j *Journal) OwnsDirtyFlag() bool { return j.flags&flagOwnsDirty != 0 }

// Err returns the failure that ended the journal, if any.
func (j *Journal) Err() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// Latest is the last transaction that finished.
func (j *Journal) Latest() Sequence {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.latest
}

// NeedsSync reports that as much is waiting to become durable as should.
func (j *Journal) NeedsSync() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.pending.dataBytes > maxPendingData || j.pending.metadataBytes > maxPendingMetadata
}

// NeedsCheckpoint reports that the log, or the list of held space, is as long as it should get.
func (j *Journal) NeedsCheckpoint() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.logSize > maxLogSize || len(j.held) > maxHeldRanges
}

// HoldsSpace reports whether a checkpoint would make freed space usable.
func (j *Journal) HoldsSpace() bool { return len(j.held) > 0 }

// Close ends the journal, and leaves the log as it is. Only [Journal.Stop] removes it.
func (j *Journal) Close() error {
	j.mu.Lock()
	j.failure = cmp.Or(j.failure, fs.ErrClosed)
	for j.committing {
		j.committed.Wait()
	}
	j.mu.Unlock()
	j.behind.close()
	return j.closeLog()
}

func (j *Journal) closeLog() error {
	if j.log == nil {
		return nil
	}
	log := j.log
	j.log = nil
	return log.file.Close()
}

func (j *Journal) pinnedBlock(off int64) *block {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.pinned[off]
}

// fail keeps the first failure, and returns its argument.
func (j *Journal) fail(err error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.failure = cmp.Or(j.failure, err)
	return err
}

func (j *Journal) medium() Medium { return j.behind.medium }

func (j *Journal) writeMedium(p []byte, off int64) error {
	if err := j.behind.drain(Range{off, int64(len(p))}); err != nil {
		return err
	}
	_, err := j.medium().WriteAt(p, j.region.start+off)
	return err
}
