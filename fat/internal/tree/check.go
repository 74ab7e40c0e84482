package tree

import (
	"cmp"
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// maxFaults ends the check. It keeps files that share one long chain from taking quadratic time.
const maxFaults = 100

// treeChecker walks the whole tree, and shows the heap who owns each cluster.
type treeChecker struct {
	*Volume
	ownership *heap.OwnershipCheck
	pending   []directoryID
	faults    int
	buffer    []byte
	// fault is the first damage, and failure an error that is no damage.
	fault, failure error
}

func (v *Volume) checkTree() error {
	ownership, err := v.heap.BeginOwnershipCheck()
	if err != nil {
		return err
	}
	a := treeChecker{Volume: v, ownership: ownership, pending: []directoryID{rootID}}
	for _, orphan := range v.heap.Orphans() {
		a.check(ownership.Claim(orphan))
	}
	if v.layout.RootCluster != 0 {
		a.check(ownership.Claim(v.contents(&rootNode)))
	}
	for len(a.pending) > 0 && a.goesOn() {
		id := a.pending[len(a.pending)-1]
		a.pending = a.pending[:len(a.pending)-1]
		if d, err := v.directory(id); a.check(err) {
			a.check(d.damage)
			a.check(a.checkEnd(d))
			a.check(v.scan(d, d.used, func(s slot, kind Kind, set []byte) bool { return a.visit(d, s, kind, set) }))
		}
	}
	if a.faults >= maxFaults || v.heap.CheckSound(v.heap.Bitmap) != nil {
		v.heap.Refuse(a.fault)
	}
	if a.fault != nil {
		v.Note(volume.Damaged, "%v", a.fault)
	} else {
		v.parents.unexplored = nil
	}
	return a.failure
}

func (a *treeChecker) goesOn() bool { return a.failure == nil && a.faults < maxFaults }

// check reports whether there is no error.
func (a *treeChecker) check(err error) bool {
	if IsDamage(err) {
		a.faults, a.fault = a.faults+1, cmp.Or(a.fault, err)
	} else {
		a.failure = cmp.Or(a.failure, err)
	}
	return err == nil
}

// IsDamage tells what is wrong with the image from a read that may work next time.
func IsDamage(err error) bool {
	_, corrupt := errors.AsType[*volume.CorruptError](err)
	return corrupt || heap.IsMissing(err)
}

func (a *treeChecker) visit(d *directory, s slot, kind Kind, set []byte) bool {
	for owned := range a.owned(kind, set) {
		a.check(a.ownership.Claim(owned))
	}
	if !a.isChild(d, s, kind, set) {
		return a.goesOn()
	}
	n, err := a.decode(d, s, set)
	claim := a.ownership.ClaimFile
	if n.isDirectory() {
		claim = a.ownership.Claim
	}
	if a.check(err) && a.check(claim(a.contents(&n))) && !n.isDirectory() {
		return true
	}
	if n.isDirectory() && a.goesOn() {
		if sub, err := a.enter(&n); a.check(err) && sub.id != noID {
			a.pending = append(a.pending, sub.id)
		}
	}
	return a.goesOn()
}

// checkEnd finds entries that a stray end mark hides on FAT. Linux and fsck.fat read on past the mark, so
// to them those are files, which new entries would overwrite. The read spares the cache.
func (a *treeChecker) checkEnd(d *directory) (err error) {
	if a.layout.Extended {
		return nil
	}
	off, size := int64(d.used)*EntrySize, int(a.capacity(d)-d.used)*EntrySize
	a.buffer = slices.Grow(a.buffer[:0], size)[:size]
	if d.chain == nil {
		_, err = a.heap.Region.ReadAt(a.buffer, d.area.Start+off)
	} else {
		err = a.heap.ReadChain(d.chain, a.buffer, off)
	}
	for rest := a.buffer; err == nil && len(rest) > 0; rest = rest[EntrySize:] {
		if kind, _ := a.format.Classify((*Entry)(rest)); kind != End && kind != Free {
			return d.id.damaged("it has entries behind its end mark")
		}
	}
	return err
}
