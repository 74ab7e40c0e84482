// Package volume is the contract between the file-system engines and everything above them.
//
// The interface is flat: a call names a node by [Ref], and an engine knows nothing of paths,
// callers, permissions or NFS. A Ref is computed from what is on the disk, so it needs no open or
// close and means the same after a restart.
//
// A volume is safe for concurrent use, and readers do not wait for each other. Images and Refs are
// both untrusted: damage yields a [*CorruptError] for the nodes that it touches, and a Ref that was
// never valid yields [ErrStale]. Package volumetest checks an engine against this contract.
//
// The interfaces will gain no methods: a new ability gets an interface of its own, which an engine
// may leave out. Structs may gain fields, whose zero values keep the present meaning.
package volume

// Volume is one file system.
//
// Every call that takes a Ref fails with [ErrStale] if its node no longer exists. Callbacks may run
// under the engine's locks, and must not call back into the volume.
type Volume interface {
	// Info describes the volume. It does no I/O.
	Info() Info

	// Root names the top directory.
	Root() Ref

	// Usage counts free space. The first call may have to read all the allocation tables.
	Usage() (Usage, error)

	// Attr returns a node's attributes.
	Attr(node Ref) (Attr, error)

	// Lookup finds a name in a directory. It knows "." and "..", and the root is its own parent.
	// It fails with ErrNotDir, ErrNameTooLong or ErrNotExist.
	Lookup(dir Ref, name string) (Attr, error)

	// List visits a directory's entries, "." and ".." first, until visit returns false. It starts
	// at the beginning for cookie zero, and otherwise just after the entry that gave the cookie.
	// Any other cookie is some position in the directory or past its end, never an error. An entry
	// that exists throughout a listing is visited exactly once. The Entry is reused between visits.
	List(dir Ref, from Cookie, detail Detail, visit func(*Entry) bool) error

	// ReadLink returns a symbolic link's target. Any other node gives ErrInvalid.
	ReadLink(link Ref) (string, error)

	// Read fills p from a regular file, and returns the attributes that go with those bytes. It is
	// short only at the end of the file, which is no error. A directory gives ErrIsDir; any other
	// type, or a negative offset, gives ErrInvalid.
	Read(file Ref, p []byte, off int64) (int, Attr, error)

	// Map visits, in order, extents that exactly cover the part of the range that lies within a
	// regular file, until visit returns false. It fails as Read does. No change is made to the
	// volume until it returns.
	Map(file Ref, off, length int64, visit func(Extent) bool) error
}

// NodeID locates a node. Only its engine can interpret it.
type NodeID uint64

// Generation tells apart the nodes that have had one NodeID.
type Generation uint32

// Ref names one node for its whole life, and never another.
type Ref struct {
	ID         NodeID
	Generation Generation
}

// Cookie is a position in a directory. It fits in 31 bits wherever the directory allows it.
type Cookie uint64

// Detail says how much [Volume.List] finds out about each entry.
type Detail uint8

// The levels of detail.
const (
	NamesOnly Detail = iota
	WithAttrs
)

// Entry is one name in a directory.
type Entry struct {
	Name   string
	FileID FileID
	// Next resumes a listing after this entry. It is never zero, and grows along a listing.
	Next Cookie

	// Attr is set with [WithAttrs], unless AttrErr says why this node cannot be read.
	Attr    Attr
	AttrErr error
}

// Extent is a run of a file's bytes that is kept in one way.
type Extent struct {
	Kind ExtentKind
	// Offset and Length are in bytes, within the file.
	Offset, Length int64
	// DiskOffset is where a [Stored] extent starts in the volume's region.
	DiskOffset int64
	// Reserved is set for a [Hole] that has space on the disk all the same, as fallocate(2) leaves it.
	Reserved bool
}

// ExtentKind says where an extent's bytes are.
type ExtentKind uint8

// The kinds of extent.
const (
	// Stored bytes are contiguous on the disk.
	Stored ExtentKind = iota
	// Hole bytes read as zeros.
	Hole
	// Inline bytes are inside metadata, and only Read returns them.
	Inline
)
