package tree

import (
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/moved"
	"github.com/imgnfs/imgnfs/volume"
)

// folder is a directory that is being changed.
type folder struct {
	*directory
	self  node
	names *nameIndex
}

func (e *editor) open(ref volume.Ref) (f *folder, err error) {
	f = new(folder)
	if f.self, err = e.resolveDirectory(ref); err != nil {
		return nil, err
	}
	if f.directory, err = e.enter(&f.self); err != nil {
		return nil, err
	}
	if f.damage != nil {
		return nil, f.damage
	}
	if err = e.heap.CheckSound(f.chain); err != nil {
		return nil, err
	}
	f.names, err = e.nameIndex(f.directory)
	return f, err
}

func (e *editor) findChild(f *folder, name string) (node, error) {
	s, ok := f.names.find(name)
	if !ok {
		return node{}, volume.ErrNotExist
	}
	return e.child(f.directory, s)
}

// recache puts a folder back into the caches.
func (e *editor) recache(f *folder) {
	e.directories.Put(f.id, f.directory)
	e.names.Put(f.id, f.names)
}

// touch ends a change to a folder.
func (e *editor) touch(f *folder) error {
	f.self.Modified = e.now
	return e.store(&f.self)
}

// newEntry is a node's entries, and where they will go.
type newEntry struct {
	Names
	entries []byte
	// place is within, or runs past the end of, the free gap.
	free, place gap
}

func (d *newEntry) head() slot { return d.place.start + slot(d.Prefix) }

// slotHint is where a Head should go if it fits: in a gap that has just been made.
type slotHint struct {
	head slot
	free gap
}

// plan changes nothing.
func (e *editor) plan(f *folder, name string, old []byte, prefer slotHint) (d newEntry, err error) {
	if err = checkName(name); err != nil {
		return d, err
	}
	if d.entries, d.Names, err = e.format.Compose(name, old, f.names.isTaken); err != nil {
		return d, err
	}
	length, limit := slotsIn(d.entries), e.maxSlots()
	if f.chain == nil {
		limit = e.capacity(f.directory)
	}
	start := prefer.head - slot(d.Prefix)
	d.free, d.place = prefer.free, gap{start, start + length}
	fits := d.place.end <= d.free.end || d.free.end == f.used && d.place.end <= e.capacity(f.directory)
	if prefer == (slotHint{}) || prefer.head < d.free.start+slot(d.Prefix) || !fits {
		d.free = f.names.freeSlots.find(length, f.used)
		d.place = gap{d.free.start, d.free.start + length}
	}
	if d.place.end > limit {
		return d, volume.ErrNoSpace
	}
	return d, nil
}

// makeRoom gives a folder the clusters for a new entry.
func (e *editor) makeRoom(f *folder, d *newEntry) error {
	if d.place.end <= e.capacity(f.directory) {
		return nil
	}
	had := f.chain.Length()
	if err := e.growDirectory(&f.self.Record, f.chain, e.heap.ClustersFor(int64(d.place.end)*EntrySize)-had); err != nil {
		return err
	}
	if had == 0 {
		e.names.Drop(noID)
		f.id = directoryID(f.self.First)
		e.recordSubdirectory(f.self.parent, f.self.at.slot, f.id)
	}
	return e.store(&f.self)
}

func (e *editor) growDirectory(r *Record, c *heap.Chain, clusters uint32) error {
	had := c.Length()
	if err := e.clusters.Grow(c, clusters, heap.ForDirectory); err != nil {
		return err
	}
	if r.follow(c); e.layout.Extended {
		r.Size = e.heap.BytesIn(c.Length())
		r.Valid = r.Size
	}
	return e.clusters.Blank(c, had)
}

// recordSubdirectory records where a subdirectory's entry is.
func (e *editor) recordSubdirectory(parent *directory, s slot, id directoryID) {
	parent.subdirectories[id] = s
	e.directories.Put(parent.id, parent)
	if e.layout.Extended {
		e.parents.known[id] = parent.id
	} else if _, adopted := e.misparented.entries[id]; adopted {
		e.misparented.entries[id] = location{parent.id, s}
	}
}

// insert writes a new entry that has room, and returns its native identity. The creation stamp moves on if
// that would otherwise be a Ref that was any node's but own.
func (e *editor) insert(f *folder, d *newEntry, r *Record, own volume.Ref) (moved.Identity, error) {
	set := d.entries[d.Prefix*EntrySize:]
	native := e.native(f.directory, d.head(), e.format.Encode(set, *r))
	for native.Ref != own && e.moved.WasUsed(native.Ref) {
		r.Created = r.Created.At(r.Created.Tick() + 1)
		native.Ref.Generation = e.format.Encode(set, *r)
	}
	if err := e.putEntries(f.directory, d.place.start, d.entries); err != nil {
		return native, err
	}
	if err := e.isolate(f.directory, d.place); err != nil {
		return native, err
	}
	f.used = max(f.used, d.place.end)
	f.names.freeSlots.take(d.free, d.place)
	f.names.add(child{d.Names, d.head()})
	if r.isDirectory() && r.First != 0 {
		e.recordSubdirectory(f.directory, d.head(), directoryID(r.First))
	}
	e.recache(f)
	return native, nil
}

// isolate keeps what lies beside new entries from joining them: an orphaned long name before them, or
// rubbish behind the end mark that they replace.
func (e *editor) isolate(d *directory, place gap) error {
	fix := func(s slot, needed func(Kind) bool, change func([]byte)) error {
		entries, err := e.entriesAt(d, s)
		if err != nil {
			return err
		}
		if kind, _ := e.format.Classify((*Entry)(entries)); !needed(kind) {
			return nil
		}
		return e.changeEntries(d, s, 1, change)
	}
	if place.start > 0 {
		if err := fix(place.start-1, func(k Kind) bool { return k == Prefix }, e.erase); err != nil {
			return err
		}
	}
	if place.end > d.used && place.end < e.capacity(d) {
		return fix(place.end, func(k Kind) bool { return k != End }, func(entry []byte) { clear(entry) })
	}
	return nil
}

func (e *editor) erase(entries []byte) {
	for ; len(entries) > 0; entries = entries[EntrySize:] {
		e.format.Erase((*Entry)(entries))
	}
}

// removeEntry frees a node's slots.
func (e *editor) removeEntry(f *folder, n *node) (slotHint, error) {
	head := n.at.slot
	_, set, err := e.setAt(f.directory, head)
	if err != nil {
		return slotHint{}, err
	}
	prefix := slot(f.names.at(head).Prefix)
	if err := e.changeEntries(f.directory, head-prefix, prefix+slotsIn(set), e.erase); err != nil {
		return slotHint{}, err
	}
	f.names.remove(head)
	if n.isDirectory() {
		delete(f.subdirectories, directoryID(n.First))
	}
	e.moved.Leave(e.tx, e.nodeID(n.at), n.Ref, n.Created.Tick(), e.now.Tick())
	free := f.names.freeSlots.add(head-prefix, prefix+slotsIn(set))
	e.recache(f)
	return slotHint{head, free}, nil
}
