package tree

import (
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// EntrySize is the size of a directory's slots.
const EntrySize = 32

// Entry is one slot's bytes.
type Entry [EntrySize]byte

// Kind is what an entry is. A node's set is its Head and the Secondary entries after it.
type Kind uint8

// The kinds of entry.
const (
	// End is free, and so is all after it.
	End Kind = iota
	Free
	// Prefix is a piece of a FAT long name, which comes before its Head.
	Prefix
	Head
	Secondary
	// Dot and DotDot are FAT's "." and "..". They decode as a Head does.
	Dot
	DotDot
	// Other is in use and no node, such as a label.
	Other
)

// Attributes are the same bits in both formats.
type Attributes uint8

// The attributes that the tree uses.
const (
	ReadOnly  Attributes = 0x01
	Directory Attributes = 0x10
	Archive   Attributes = 0x20
)

// Record is what a set says of its node, but for the name.
type Record struct {
	Attributes Attributes
	Contiguous bool
	First      heap.Cluster
	// The bytes from Valid up to Size read as zeros.
	Size, Valid int64

	Created, Modified, Accessed dostime.Stamp
	// Tag is made from the name and Created, which stay fixed while a node is in one place.
	Tag volume.Generation
}

func (r *Record) isDirectory() bool { return r.Attributes&Directory != 0 }

// Names is what a node is called.
type Names struct {
	Name string
	// Alias is FAT's short name.
	Alias string
	// Prefix counts the node's entries before its Head.
	Prefix int
}

// Format is where FAT and exFAT differ in behaviour.
type Format interface {
	// Classify also says how many slots a Head's set claims.
	Classify(e *Entry) (kind Kind, slots int)
	// Decode fails for a set that is damaged, with a clause that says how.
	Decode(set []byte) (Record, error)
	// Names gets the Prefix entries that come just before a set. It does its best with a damaged one.
	Names(prefix, set []byte) Names
	// Created reads the creation stamp that an entry has or had, if it is or was a Head.
	Created(e *Entry) dostime.Stamp
	// Owned returns the clusters that an entry in use holds, other than a node's contents.
	Owned(e *Entry) heap.Stream

	// Compose makes the entries for a name that has been checked. They keep what they can of an old set.
	// Taken reports whether a folded name is in use. Encode must follow.
	Compose(name string, old []byte, taken func(string) bool) ([]byte, Names, error)
	// Encode stores a record in a set, and returns its tag. What Decode returned is stored unchanged.
	Encode(set []byte, r Record) volume.Generation
	// Erase makes an entry Free.
	Erase(e *Entry)
	// Dots returns the first entries of a new directory, if any. The root as parent is zero.
	Dots(self Record, parent heap.Cluster) []byte

	// Witness lists the metadata outside the root that tells of another system's use.
	Witness() []disk.Range
	// SetDirty sets or clears the volume's flag.
	SetDirty(e heap.Editor, dirty bool) error
}

// Layout is where volumes differ in data.
type Layout struct {
	Heap *heap.Heap
	// RootCluster is zero if the root is the FixedRoot, which has RootSlots.
	RootCluster heap.Cluster
	FixedRoot   heap.Area
	RootSlots   int64
	// SlotBits is the logarithm of the most slots that a directory may have.
	SlotBits int
	// Extended means exFAT: directories have a size and no dots, files a valid length, stamps a zone.
	Extended bool
	Upcase   *Upcase
	Location *time.Location
}

// Tag is the 32-bit FNV-1a hash of some fields. With its fields, it is a stored format.
type Tag volume.Generation

// EmptyTag is the hash of nothing.
const EmptyTag Tag = 2166136261

// Add hashes a further field.
func (t Tag) Add(field []byte) Tag {
	const prime = 16777619
	for _, b := range field {
		t = (t ^ Tag(b)) * prime
	}
	return t
}
