package tree

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

func (e *editor) Create(dir volume.Ref, name string, wanted volume.NewNode) (volume.Attr, error) {
	f, err := e.open(dir)
	if err != nil {
		return volume.Attr{}, err
	}
	d, err := e.plan(f, name, nil, slotHint{})
	if err == nil {
		err = e.makeRoom(f, &d)
	}
	if err != nil {
		return volume.Attr{}, err
	}
	r := Record{Attributes: Archive, Created: e.now, Modified: e.now, Accessed: e.now}
	if wanted.Type == volume.Directory {
		if err := e.makeDirectory(&r, f.id); err != nil {
			return volume.Attr{}, err
		}
	}
	r.setMode(wanted.Mode)

	previous, err := e.entriesAt(f.directory, d.head())
	if err != nil {
		return volume.Attr{}, err
	}
	at := e.nodeID(location{f.id, d.head()})
	r.Created = e.now.At(e.moved.Stamp(e.tx, at, e.format.Created((*Entry)(previous)).Tick(), e.now.Tick()))
	native, err := e.insert(f, &d, &r, volume.Ref{})
	if err != nil {
		return volume.Attr{}, err
	}
	e.moved.Admit(e.tx, native)
	n, err := e.child(f.directory, d.head())
	if err = cmp.Or(err, e.touch(f)); err != nil {
		return volume.Attr{}, err
	}
	return e.attr(&n)
}

// makeDirectory gives a record the first cluster of an empty directory.
func (e *editor) makeDirectory(r *Record, parent directoryID) error {
	if e.layout.Extended && len(e.parents.known) >= maxParents {
		return volume.ErrNoSpace
	}
	r.Attributes = Directory
	d := directory{area: e.heap.Data(), chain: new(heap.Chain)}
	if err := e.growDirectory(r, d.chain, 1); err != nil {
		return err
	}
	if !e.layout.Extended {
		// It is looked up by a limit, not by its length.
		e.heap.Forget(d.chain)
	}
	return e.putEntries(&d, 0, e.format.Dots(*r, parent.asParent()))
}

// asParent is the cluster that ".." gives for a directory.
func (id directoryID) asParent() heap.Cluster {
	if id == rootID {
		return 0
	}
	return heap.Cluster(id)
}

func (e *editor) Remove(dir volume.Ref, name string) error {
	f, err := e.open(dir)
	if err != nil {
		return err
	}
	n, err := e.findChild(f, name)
	if err == nil {
		_, err = e.destroy(f, &n)
	}
	if err != nil {
		return err
	}
	return e.touch(f)
}

// destroy removes a node and frees its clusters, with those of entries that we do not know (exFAT's
// section 8.2).
func (e *editor) destroy(f *folder, n *node) (slotHint, error) {
	kind, set, err := e.setAt(f.directory, n.at.slot)
	if err != nil {
		return slotHint{}, err
	}
	streams := slices.AppendSeq([]heap.Stream{e.contents(n)}, e.owned(kind, set))
	id := noID
	if n.isDirectory() {
		d, err := e.enter(n)
		if err != nil {
			return slotHint{}, err
		}
		id = d.id
		if err := e.scan(d, d.used, func(_ slot, kind Kind, set []byte) bool {
			streams = slices.AppendSeq(streams, e.owned(kind, set))
			return true
		}); err != nil {
			return slotHint{}, err
		}
	} else if _, err := e.fileChain(n); err != nil {
		return slotHint{}, err
	}
	vacated, err := e.removeEntry(f, n)
	if err != nil {
		return slotHint{}, err
	}
	if id != noID {
		e.directories.Drop(id)
		e.names.Drop(id)
		delete(e.misparented.entries, id)
		delete(e.parents.known, id)
	}
	for _, s := range streams {
		c, err := e.soundChain(s)
		if err == nil {
			err = e.clusters.Cut(c, 0)
		}
		if err != nil {
			return slotHint{}, err
		}
	}
	return vacated, nil
}

func (e *editor) Rename(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) error {
	if err := checkName(toName); err != nil {
		return err
	}
	from, err := e.open(fromDir)
	to := from
	if err == nil && toDir != fromDir {
		to, err = e.open(toDir)
	}
	if err != nil {
		return err
	}
	// The cache may have loaded a second copy between the two.
	if parent := to.self.parent; parent != nil && parent.id == from.id {
		to.self.parent = from.directory
	}
	n, err := e.findChild(from, fromName)
	if err == nil {
		err = e.move(&n, from, to, toName)
	}
	if err == nil && to != from {
		err = e.touch(from)
	}
	if err != nil {
		return err
	}
	return e.touch(to)
}

// move keeps a place in listings: that of the node that is replaced, or else the node's own.
func (e *editor) move(n *node, from, to *folder, name string) error {
	_, old, err := e.setAt(from.directory, n.at.slot)
	old = bytes.Clone(old)
	var inside *directory
	if err == nil && n.isDirectory() {
		if inside, err = e.enter(n); err == nil {
			err = e.heap.CheckSound(inside.chain)
		}
	}
	if err != nil {
		return err
	}
	s, taken := to.names.find(name)
	prefer, err := e.removeEntry(from, n)
	if err != nil {
		return err
	}
	if taken && (location{to.id, s}) != n.at {
		replaced, err := e.child(to.directory, s)
		if err == nil {
			prefer, err = e.destroy(to, &replaced)
		}
		if err != nil {
			return err
		}
	} else if to != from {
		prefer = slotHint{}
	}
	d, err := e.plan(to, name, old, prefer)
	if err == nil {
		err = e.makeRoom(to, &d)
	}
	if err != nil {
		return err
	}
	// The specification counts a new name as a change that backups must see.
	if !n.isDirectory() {
		n.Attributes |= Archive
	}
	native, err := e.insert(to, &d, &n.Record, n.Ref)
	if err != nil {
		return err
	}
	e.moved.Place(e.tx, native, n.Identity)
	if inside == nil || inside.id == noID {
		return nil
	}
	return e.reparent(inside, location{to.id, d.head()})
}

// reparent tells a directory where its entry has gone.
func (e *editor) reparent(d *directory, entryAt location) error {
	d.entryAt = entryAt
	e.directories.Put(d.id, d)
	if e.layout.Extended {
		return nil
	}
	dots, err := e.readDots(d.id)
	if err != nil || dots.parent == noID || dots.parent == entryAt.directory {
		return err
	}
	_, set, err := e.setAt(d, dots.parentSlot)
	if err != nil {
		return err
	}
	r, _ := e.format.Decode(set)
	r.First = entryAt.directory.asParent()
	return e.storeAt(d, dots.parentSlot, r)
}
