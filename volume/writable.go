package volume

import (
	"log/slog"
	"time"
)

// Writable is a volume that changes by transactions. Readers never see part of one.
type Writable interface {
	Volume

	// Update runs change as one transaction, which takes effect whole or, if change or anything
	// else fails, not at all. It fails with ErrReadOnly unless the volume is writable.
	//
	// The volume is locked meanwhile, so change must use only its Editor, and must return any error
	// from a method that changes something. It may be run twice, if space first has to be reclaimed.
	Update(how Transaction, change func(Editor) error) error

	// Sync makes every finished transaction durable.
	Sync() error

	// Writable reports whether Update can succeed. Damage and failed I/O end that for good, and
	// [Info.Conditions] then says why.
	Writable() bool

	// Close makes everything durable, marks the volume clean and removes the log.
	Close() error
}

// WriteOptions says how to open a [Writable]. The zero value is usable.
type WriteOptions struct {
	// Force allows changes to a volume that was dirty or had errors recorded when it was opened. Its
	// dirty flag stays set.
	Force bool
	// FlushDelay is how long a transaction that is not stable may stay in memory, and how long a
	// volume must be idle to be marked clean. Zero means two seconds; negative, until Sync or Close.
	FlushDelay time.Duration
	// Logger is told when the volume turns read-only. Nil means slog's default.
	Logger *slog.Logger
}

// Transaction says who makes a change, and what they are promised.
type Transaction struct {
	// Unstable lets Update return before the change is durable.
	Unstable bool
	// BeforeFlush, if set, is called once the change is made and before Update waits for it to be durable.
	// The volume holds no lock then, and changes that are made meanwhile share the flush.
	BeforeFlush func()
	// BeforeFill, if set, lets a format without holes store a long gap's zeros ahead of the change, in short
	// transactions between which others get their turn. It is called once, with no lock held, before the first.
	// The change is then run many times, and if it fails after all, the file may be left longer.
	BeforeFill func()
	// Unlinked, if set, is told of each node that lost its last name, and any but a directory then stays as
	// [Discarder] says. It is called once the change is made, and must not call into the volume.
	Unlinked func(Attr)
	// The ids decide only whether space that is reserved for root may be used.
	UID    UID
	GID    GID
	Groups []GID
}

// Editor is a volume within a transaction. Its reading methods see the changes so far, but must not
// be asked for bytes that this transaction wrote.
//
// Its changes keep times as POSIX says, and check everything but the caller's permissions. An
// immutable or append-only node gives ErrPermission; a lack of blocks, inodes or directory slots,
// ErrNoSpace; a name that the format forbids, ErrInvalid; a kind of node that it lacks, ErrUnsupported.
type Editor interface {
	Volume

	// Create adds a node to a directory, or fails with ErrExist.
	Create(dir Ref, name string, node NewNode) (Attr, error)

	// Link gives another name to a node that is not a directory.
	Link(node, dir Ref, name string) error

	// Remove takes away a name of any type. A directory must be empty.
	Remove(dir Ref, name string) error

	// Rename moves a name, replacing what is there as rename(2) does. The node keeps its Ref and its
	// FileID.
	Rename(fromDir Ref, fromName string, toDir Ref, toName string) error

	// SetAttr changes attributes, as far as the format can store them.
	SetAttr(node Ref, settings Settings) error

	// Write puts p into a regular file. Any gap before it reads as zeros. The caller must leave p
	// alone until Update returns.
	Write(file Ref, p []byte, off int64) error

	// Verifier returns what [NewNode.Verifier] was, until the node is first changed.
	Verifier(node Ref) (Verifier, bool)
}

// Verifier lets a client know a file that it created itself, when it repeats the request.
type Verifier [8]byte

// NewNode describes a node to create.
type NewNode struct {
	Type Type
	Mode Mode
	UID  UID
	GID  GID
	// Target is for a symbolic link, and Device for a device.
	Target string
	Device Device
	// Verifier, if set, is kept as durably as the node, outside its attributes.
	Verifier *Verifier
}

// Settings are attributes to change. A nil field is left alone.
type Settings struct {
	Mode *Mode
	UID  *UID
	GID  *GID
	Size *int64
	// Accessed and Modified may point to the zero time, which means now.
	Accessed, Modified *time.Time
}
