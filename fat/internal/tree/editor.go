package tree

import (
	"bytes"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// editor is a [writable.Editor].
//
// It changes memory only after it has touched the transaction, so that a Reset follows any failure. What
// it changes, it puts back into its cache: a load meanwhile may have pushed that out.
type editor struct {
	*Volume
	clusters heap.Editor
	tx       *disk.Tx
	now      dostime.Stamp
}

// Edit implements [writable.Engine].
func (v *Volume) Edit(tx *disk.Tx, now time.Time, _ volume.Transaction) writable.Editor {
	v.earlierRootTimes = v.rootTimes
	return &editor{v, heap.Editor{Heap: v.heap, Tx: tx}, tx, v.stamp(now)}
}

func (v *Volume) stamp(t time.Time) dostime.Stamp {
	if v.layout.Extended {
		return dostime.Zoned(t, v.layout.Location)
	}
	return dostime.Local(t, v.layout.Location)
}

func (e *editor) Link(_, _ volume.Ref, _ string) error { return volume.ErrUnsupported }

func (e *editor) Reclaim() error {
	if len(e.heap.Orphans()) > 0 {
		return e.clusters.Reclaim()
	}
	e.moved.Trim(e.tx)
	return nil
}

func (e *editor) SetDirty(dirty bool) error {
	if err := e.heap.CheckSound(nil); dirty && err != nil {
		return err
	}
	e.moved.ExpireMark(e.tx, e.now.Tick())
	return e.format.SetDirty(e.clusters, dirty)
}

// changeEntries passes some slots to change, a block's worth at a time.
func (e *editor) changeEntries(d *directory, start, count slot, change func(entries []byte)) error {
	for s, end := start, start+count; s < end; {
		block, err := e.clusters.Change(d.area, e.slotOffset(d, s))
		if err != nil {
			return err
		}
		block = block[:min(slotsIn(block), end-s)*EntrySize]
		change(block)
		s += slotsIn(block)
	}
	return nil
}

func (e *editor) putEntries(d *directory, start slot, entries []byte) error {
	return e.changeEntries(d, start, slotsIn(entries), func(block []byte) { entries = entries[copy(block, entries):] })
}

// store writes a node's record, unless the disk already says the same.
func (e *editor) store(n *node) error {
	if n.isRoot() {
		return nil
	}
	return e.storeAt(n.parent, n.at.slot, n.Record)
}

func (e *editor) storeAt(d *directory, s slot, r Record) error {
	if err := e.heap.CheckSound(d.chain); err != nil {
		return err
	}
	_, old, err := e.setAt(d, s)
	if err != nil {
		return err
	}
	set := bytes.Clone(old)
	if e.format.Encode(set, r); bytes.Equal(set, old) {
		return nil
	}
	return e.putEntries(d, s, set)
}

// soundChain returns a stream's chain, if it may be changed.
func (e *editor) soundChain(s heap.Stream) (*heap.Chain, error) {
	c, err := e.heap.Chain(s)
	if err != nil {
		return nil, err
	}
	return c, e.heap.CheckSound(c)
}

// follow makes a record lead to a chain that has changed.
func (r *Record) follow(c *heap.Chain) {
	r.First, r.Contiguous = c.Stream().First, c.Stream().Contiguous
}

// setMode keeps the one thing that can be stored: whether a file's owner may write it.
func (r *Record) setMode(mode volume.Mode) {
	if r.isDirectory() {
		return
	}
	if r.Attributes &^= ReadOnly; mode&ownerWrite == 0 {
		r.Attributes |= ReadOnly
	}
}
