package stress

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

// profile sizes a workload.
type profile struct {
	maxNodes int
	maxWrite int64
	// keepsTrees records the tree after each step, for judging crashes.
	keepsTrees bool
	// hasCompany means that others use the free space too.
	hasCompany bool
	// favoursXattrs makes half of the operations change extended attributes.
	favoursXattrs bool
}

// worker makes random changes below one directory, and keeps a model of them.
type worker struct {
	model
	profile
	volume    volume.Writable
	sparse    bool
	blockSize int64
	seed      uint64
	bytes     *rand.ChaCha8
	random    *rand.Rand

	// Step n is history[n-1], and leaves trees[n].
	history []string
	trees   []tree
	// changes are the steps whose transactions were made.
	changes []int64
	// acknowledged and begun count steps.
	acknowledged, begun atomic.Int64
}

func (b *bench) newWorker(v volume.Writable, top volume.Ref, seed uint64, p profile) *worker {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	info := v.Info()
	w := &worker{profile: p, volume: v, sparse: b.Sparse, blockSize: int64(info.BlockSize), seed: seed, trees: []tree{{}}}
	w.bytes, w.random = rand.NewChaCha8(key), rand.New(rand.NewPCG(seed, 0))
	w.features, w.top = info.Features, new(node)
	if b.FoldsCase {
		w.features |= volume.FoldsCase
	}
	w.top.ref, w.top.kind = top, volume.Directory
	return w
}

// span is the steps whose trees a crash may leave.
type span struct{ acknowledged, begun int64 }

func (w *worker) span() span { return span{w.acknowledged.Load(), w.begun.Load()} }

func (w *worker) window(s span) window { return w.trees[s.acknowledged : s.begun+1] }

// explain adds the seed and the last steps to an error.
func (w *worker) explain(s span, err error) error {
	if err == nil || errors.As(err, new(*historyError)) {
		return err
	}
	var text strings.Builder
	for i := max(0, s.acknowledged-12, s.begun-30); i < s.begun; i++ {
		fmt.Fprintf(&text, "\n%4d %.200s", i+1, w.history[i])
	}
	return &historyError{err, fmt.Sprintf("seed %d, with step %d acknowledged (numbers are file ids, and 0 is the top):%s", w.seed, s.acknowledged, &text)}
}

type historyError struct {
	cause   error
	history string
}

func (e *historyError) Error() string { return e.cause.Error() + "\n" + e.history }

// record runs a step. If it succeeds and is stable, all so far is acknowledged.
func (w *worker) record(text string, step func() (stable bool, err error)) error {
	w.history = append(w.history, text)
	number := w.begun.Add(1)
	stable, err := step()
	if w.keepsTrees {
		w.trees = append(w.trees, w.snapshot())
	}
	if stable && err == nil {
		w.acknowledged.Store(number)
	}
	return err
}

func (w *worker) sync() error {
	return w.record("sync", func() (bool, error) { return true, w.volume.Sync() })
}

func (w *worker) close() error {
	return w.record("close", func() (bool, error) { return true, w.volume.Close() })
}

var errAbandoned = errors.New("the transaction was abandoned")

func (w *worker) step() error {
	if w.random.IntN(25) == 0 {
		return w.sync()
	}
	o, how, abandon := w.nextOperation(), volume.Transaction{Unstable: w.random.IntN(2) == 0}, w.random.IntN(20) == 0
	o.refuseIf(abandon, errAbandoned)
	return w.record(fmt.Sprintf("%s; unstable: %t", o.text, how.Unstable), func() (bool, error) {
		var edited bool
		err := w.volume.Update(how, func(e volume.Editor) error {
			err := cmp.Or(o.edit(e), w.addReceipt(e))
			if err == nil && abandon {
				err = errAbandoned
			}
			edited = err == nil
			return err
		})
		if err != nil {
			w.history[len(w.history)-1] += ": " + err.Error()
		}
		switch {
		case err == nil && len(o.refusals) > 0:
			return false, fmt.Errorf("it succeeded, want %w", errors.Join(o.refusals...))
		case edited && (err == nil || errors.Is(err, simdisk.ErrInjected)):
			// One that failed in its commit may still have happened.
			o.apply()
			w.changes = append(w.changes, w.begun.Load())
			return !how.Unstable, err
		case slices.ContainsFunc(o.refusals, func(refusal error) bool { return errors.Is(err, refusal) }):
			return false, nil
		case errors.Is(err, volume.ErrNoSpace):
			return false, w.checkShortage(o)
		}
		return false, err
	})
}

func (w *worker) checkShortage(o operation) error {
	usage, err := w.volume.Usage()
	mayBeFixedRoot := o.grows == w.top && !w.features.Has(volume.Owners)
	outOfNodes := usage.TotalNodes > 0 && usage.FreeNodes == 0
	if err != nil || w.hasCompany || mayBeFixedRoot || outOfNodes || usage.FreeBytes < o.space+o.space/50+10*w.blockSize {
		return err
	}
	return fmt.Errorf("no space for %d bytes, with %d free", o.space, usage.FreeBytes)
}

// glance checks one node, one dead Ref, and a little more of a listing.
func (w *worker) glance() error {
	if n := w.pick(0); n != nil {
		attr, err := w.volume.Attr(n.ref)
		if err == nil {
			var got entry
			got, err = readEntry(w.volume, attr)
			err = cmp.Or(err, n.matchAttributes(got), got.content.explainedBy([]content{n.content}))
		}
		if err != nil {
			return fmt.Errorf("node %d: %w", n.fileID, err)
		}
	}
	if len(w.dead) > 0 {
		if err := w.checkDead(oneOf(w, w.dead...), w.dead[len(w.dead)-1]); err != nil {
			return err
		}
	}
	return w.continueListing()
}

func (w *worker) checkDead(refs ...volume.Ref) error {
	for _, ref := range refs {
		if attr, err := w.volume.Attr(ref); !errors.Is(err, volume.ErrStale) {
			return fmt.Errorf("the dead %+v gives %+v: %w", ref, attr, cmp.Or(err, errors.New("no error")))
		}
	}
	return nil
}

// checkAll compares the whole tree.
func (w *worker) checkAll() error {
	ids := map[volume.FileID]bool{}
	for _, n := range w.nodes {
		if ids[n.fileID] || n.fileID == 0 {
			return fmt.Errorf("file id %d is zero or used twice", n.fileID)
		}
		ids[n.fileID] = true
	}
	return cmp.Or(window{w.snapshot()}.match(w.volume, w.top.ref), w.checkDead(w.dead...))
}
