package volume

import (
	"io/fs"
	"time"
)

// Attr is what stat would say of a node.
type Attr struct {
	Ref Ref
	// Tag is zero unless the volume has the feature [Tags], and the node needs one.
	Tag    Tag
	FileID FileID
	Type   Type
	// Xattrs is zero on a volume without the feature [Xattrs].
	Xattrs XattrHints
	Mode   Mode
	Flags  Flags
	Links  uint32
	UID    UID
	GID    GID
	// Size is the length in bytes, and Used the bytes of disk that the node takes up.
	Size, Used int64
	// Device is set for block and character devices.
	Device Device

	Accessed, Modified, Changed time.Time
}

// Tag tells apart nodes to which other programs gave one [Ref], as debugfs and mke2fs do. It is computed
// from the disk, and no change through a [Writable] alters it. Only a node of generation zero has one.
// Whoever keeps a Ref while the volume is closed compares the tag too.
type Tag uint32

// FileID is the number that users see as the inode number. It is unique within the volume, never
// zero, and fits in 32 bits wherever the volume allows it.
type FileID uint64

// UID is a Unix user id.
type UID uint32

// GID is a Unix group id.
type GID uint32

// Device is a device node's number.
type Device struct{ Major, Minor uint32 }

// Type is the kind of a node.
type Type uint8

// The kinds of node.
const (
	Regular Type = iota + 1
	Directory
	Symlink
	BlockDevice
	CharDevice
	FIFO
	Socket
)

// Mode holds the twelve Unix permission bits.
type Mode uint16

// The bits above rwxrwxrwx, and the mask of all twelve.
const (
	SetUID   Mode = 0o4000
	SetGID   Mode = 0o2000
	Sticky   Mode = 0o1000
	ModeMask Mode = 0o7777
)

// Flags are restrictions that hold even for root, as chattr(1) sets them.
type Flags uint32

// The flags.
const (
	Immutable Flags = 1 << iota
	AppendOnly
)

var typeModes = [...]fs.FileMode{
	Directory:   fs.ModeDir,
	Symlink:     fs.ModeSymlink,
	BlockDevice: fs.ModeDevice,
	CharDevice:  fs.ModeDevice | fs.ModeCharDevice,
	FIFO:        fs.ModeNamedPipe,
	Socket:      fs.ModeSocket,
}

// FileMode gives the type and permissions in the standard library's form.
func (a Attr) FileMode() fs.FileMode {
	mode := fs.FileMode(a.Mode)&fs.ModePerm | typeModes[a.Type]
	if a.Mode&SetUID != 0 {
		mode |= fs.ModeSetuid
	}
	if a.Mode&SetGID != 0 {
		mode |= fs.ModeSetgid
	}
	if a.Mode&Sticky != 0 {
		mode |= fs.ModeSticky
	}
	return mode
}
