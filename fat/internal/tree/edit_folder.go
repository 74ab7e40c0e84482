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

func (e *editor) tenant(f *folder, name string) (node, error) {
	s, ok := f.names.find(name)
	if !ok {
		return node{}, volume.ErrNotExist
	}
	return e.child(f.directory, s)
}

// remember puts a folder back into the caches.
func (e *editor) remember(f *folder) {
	e.directories.Put(f.id, f.directory)
	e.names.Put(f.id, f.names)
}

// touch ends a change to a folder.
func (e *editor) touch(f *folder) error {
	f.self.Modified = e.now
	return e.store(&f.self)
}

// draft is a node's entries, and where they will go.
type draft struct {
	Names
	entries []byte
	// place is within, or runs past the end of, the vacancy.
	vacancy, place gap
}

func (d *draft) head() slot { return d.place.start + slot(d.Prefix) }

// anchor is where a Head should go if it fits: in a vacancy that has just been made.
type anchor struct {
	head    slot
	vacancy gap
}

// plan changes nothing.
func (e *editor) plan(f *folder, name string, old []byte, prefer anchor) (d draft, err error) {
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
	d.vacancy, d.place = prefer.vacancy, gap{start, start + length}
	fits := d.place.end <= d.vacancy.end || d.vacancy.end == f.used && d.place.end <= e.capacity(f.directory)
	if prefer == (anchor{}) || prefer.head < d.vacancy.start+slot(d.Prefix) || !fits {
		d.vacancy = f.names.vacancies.find(length, f.used)
		d.place = gap{d.vacancy.start, d.vacancy.start + length}
	}
	if d.place.end > limit {
		return d, volume.ErrNoSpace
	}
	return d, nil
}

// makeRoom gives a folder the clusters for a draft.
func (e *editor) makeRoom(f *folder, d *draft) error {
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
		e.settle(f.self.parent, f.self.at.slot, f.id)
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

// settle records where a subdirectory's entry is.
func (e *editor) settle(parent *directory, s slot, id directoryID) {
	parent.subdirectories[id] = s
	e.directories.Put(parent.id, parent)
	if e.layout.Extended {
		e.parents.known[id] = parent.id
	} else if _, stray := e.strays.homes[id]; stray {
		e.strays.homes[id] = location{parent.id, s}
	}
}

// insert writes a draft that has room, and returns its native identity. The creation stamp moves on if
// that would otherwise be a Ref that was any node's but own.
func (e *editor) insert(f *folder, d *draft, r *Record, own volume.Ref) (moved.Identity, error) {
	set := d.entries[d.Prefix*EntrySize:]
	native := e.native(f.directory, d.head(), e.format.Encode(set, *r))
	for native.Ref != own && e.moved.Spent(native.Ref) {
		r.Created = r.Created.At(r.Created.Tick() + 1)
		native.Ref.Generation = e.format.Encode(set, *r)
	}
	if err := e.putEntries(f.directory, d.place.start, d.entries); err != nil {
		return native, err
	}
	if err := e.fence(f.directory, d.place); err != nil {
		return native, err
	}
	f.used = max(f.used, d.place.end)
	f.names.vacancies.take(d.vacancy, d.place)
	f.names.add(child{d.Names, d.head()})
	if r.isDirectory() && r.First != 0 {
		e.settle(f.directory, d.head(), directoryID(r.First))
	}
	e.remember(f)
	return native, nil
}

// fence keeps what lies beside new entries from joining them: an orphaned long name before them, or
// rubbish behind the end mark that they replace.
func (e *editor) fence(d *directory, place gap) error {
	mend := func(s slot, needed func(Kind) bool, change func([]byte)) error {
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
		if err := mend(place.start-1, func(k Kind) bool { return k == Prefix }, e.erase); err != nil {
			return err
		}
	}
	if place.end > d.used && place.end < e.capacity(d) {
		return mend(place.end, func(k Kind) bool { return k != End }, func(entry []byte) { clear(entry) })
	}
	return nil
}

func (e *editor) erase(entries []byte) {
	for ; len(entries) > 0; entries = entries[EntrySize:] {
		e.format.Erase((*Entry)(entries))
	}
}

// evict frees a node's slots.
func (e *editor) evict(f *folder, n *node) (anchor, error) {
	head := n.at.slot
	_, set, err := e.setAt(f.directory, head)
	if err != nil {
		return anchor{}, err
	}
	prefix := slot(f.names.at(head).Prefix)
	if err := e.changeEntries(f.directory, head-prefix, prefix+slotsIn(set), e.erase); err != nil {
		return anchor{}, err
	}
	f.names.remove(head)
	if n.isDirectory() {
		delete(f.subdirectories, directoryID(n.First))
	}
	e.moved.Leave(e.tx, e.nodeID(n.at), n.Ref, n.Created.Tick(), e.now.Tick())
	vacancy := f.names.vacancies.add(head-prefix, prefix+slotsIn(set))
	e.remember(f)
	return anchor{head, vacancy}, nil
}
