// Package moved gives the nodes of FAT and exFAT identities that last.
//
// A node's native identity comes from its directory entry: the Ref from the entry's location and a tag,
// the FileID from its place on the disk. A table in the journal's notes lists the nodes that are known
// by another: those that were renamed, and those whose native FileID a renamed node took with it.
//
// Reading is safe for concurrent use. A change needs the table to itself.
package moved

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Limit is how many nodes the table keeps. Past it, those that were used longest ago take their native
// identity, and their handles go stale.
const Limit = 1 << 16

// Identity is how a node is known to clients.
type Identity struct {
	Ref    volume.Ref
	FileID volume.FileID
}

// record applies only while the entry still has the native identity, since another system can change a
// directory and leave no other trace.
type record struct {
	native, known Identity
	// used is the table's age when the node was last moved or asked for.
	used atomic.Uint64
}

// Table holds the identities that are not native.
type Table struct {
	region *disk.Region
	// Native file ids are in [low, high). Those outside are spare.
	low, high volume.FileID
	limit     int

	byLocation map[volume.NodeID]*record
	byRef      map[volume.Ref]*record
	byFileID   map[volume.FileID]*record
	// age counts the records made.
	age       uint64
	nextSpare volume.FileID
	reuse     slotReuse
}

// Load reads the table of a volume whose native file ids are from low up to high.
func Load(region *disk.Region, low, high volume.FileID) *Table {
	t := &Table{region: region, low: low, high: high, limit: Limit}
	t.Reset()
	t.reuse.begin()
	return t
}

// Reset reads the table again, after changes were taken back.
func (t *Table) Reset() {
	t.byLocation, t.byRef, t.byFileID = map[volume.NodeID]*record{}, map[volume.Ref]*record{}, map[volume.FileID]*record{}
	t.reuse.noted = decodeMark(t.region.Note(markKey))
	for key, value := range t.region.Notes() {
		if r := decodeRecord(key, value); r != nil {
			t.index(r)
			t.age = max(t.age, r.used.Load())
		}
	}
}

func (t *Table) index(r *record) {
	t.byLocation[r.native.Ref.ID], t.byRef[r.known.Ref], t.byFileID[r.known.FileID] = r, r, r
}

// Locate returns where a Ref's node is, if it exists.
func (t *Table) Locate(ref volume.Ref) volume.NodeID {
	r := t.byRef[ref]
	if r == nil {
		return ref.ID
	}
	if r.used.Load() != t.age {
		r.used.Store(t.age)
	}
	return r.native.Ref.ID
}

// IsNative reports whether the node at a location has its native FileID, whatever its tag is.
func (t *Table) IsNative(location volume.NodeID, id volume.FileID) bool {
	return t.byLocation[location] == nil && t.byFileID[id] == nil
}

// Identify returns how the node with a native identity is known.
func (t *Table) Identify(native Identity) Identity {
	if r := t.byLocation[native.Ref.ID]; r != nil && r.native == native {
		return r.known
	}
	// Only another system puts a node where it clashes with the table.
	for t.byRef[native.Ref] != nil {
		native.Ref.Generation++
	}
	for t.byFileID[native.FileID] != nil {
		native.FileID += t.high + spares
	}
	return native
}

// Admit enters a new node, whose Ref must not be [Table.WasUsed].
func (t *Table) Admit(tx *disk.Tx, native Identity) {
	t.drop(tx, native.Ref.ID)
	known := native
	if t.byFileID[native.FileID] != nil {
		known.FileID = t.spare()
	}
	t.Place(tx, native, known)
}

// spares is how many spare ids take turns. One transaction would have to double the table to use them up.
const spares = 2 * Limit

// MaxFileID is the end of the native and the spare ids.
func (t *Table) MaxFileID() volume.FileID { return t.high + spares }

// spare prefers the ids below the native ones, which are small on a volume of any size.
func (t *Table) spare() volume.FileID {
	const afterRoot = 2
	for tried := 0; ; tried++ {
		if t.nextSpare++; t.nextSpare >= spares && tried < spares {
			t.nextSpare = 0
		}
		id := afterRoot + t.nextSpare
		if id >= t.low {
			id += t.high - t.low
		}
		if t.byFileID[id] == nil {
			return id
		}
	}
}

// Place enters a node that has moved, after [Table.Leave].
func (t *Table) Place(tx *disk.Tx, native, known Identity) {
	if t.drop(tx, native.Ref.ID); native == known {
		return
	}
	t.age++
	r := &record{native: native, known: known}
	r.used.Store(t.age)
	t.index(r)
	tx.SetNote(recordKey(native.Ref.ID), r.encode())
}

func (t *Table) drop(tx *disk.Tx, location volume.NodeID) {
	if r := t.byLocation[location]; r != nil {
		tx.SetNote(recordKey(location), "")
		delete(t.byLocation, location)
		delete(t.byRef, r.known.Ref)
		delete(t.byFileID, r.known.FileID)
	}
}

// Overfull reports whether [Table.Trim] is due.
func (t *Table) Overfull() bool { return len(t.byLocation) > t.limit }

// Trim gives the native identity back to a sixteenth of the nodes, the coldest if it can.
func (t *Table) Trim(tx *disk.Tx) {
	target := t.limit - t.limit/16
	records := slices.SortedFunc(maps.Values(t.byLocation), func(a, b *record) int {
		return cmp.Or(cmp.Compare(a.used.Load(), b.used.Load()), cmp.Compare(a.native.Ref.ID, b.native.Ref.ID))
	})
	// A node can have its native FileID only if the node that holds it goes too. That one may be in use.
	for _, r := range records[:len(records)/2] {
		if holder := t.byFileID[r.native.FileID]; len(t.byLocation) > target && (holder == nil || holder == r) {
			t.evict(tx, r)
		}
	}
	for _, r := range records {
		if len(t.byLocation) <= target {
			return
		}
		for ; r != nil && t.byLocation[r.native.Ref.ID] == r; r = t.byFileID[r.native.FileID] {
			t.evict(tx, r)
		}
	}
}

func (t *Table) evict(tx *disk.Tx, r *record) {
	t.drop(tx, r.native.Ref.ID)
	t.reuse.retire(r.known.Ref)
}
