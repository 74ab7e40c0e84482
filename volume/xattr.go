package volume

// The extended attributes that mean something to permissions, by Linux's names.
const (
	XattrAccessACL  = "system.posix_acl_access"
	XattrDefaultACL = "system.posix_acl_default"
	XattrCapability = "security.capability"
	XattrSELinux    = "security.selinux"
)

// Linux's limits on an extended attribute, in bytes. A format may hold less.
const (
	MaxXattrName  = 255
	MaxXattrValue = 64 << 10
)

// XattrHints says which extended attributes a node may have. One whose bit is clear is absent, and is
// never asked for, so an engine sets every bit that it cannot rule out cheaply.
type XattrHints uint8

// The hints.
const (
	MayHaveAccessACL XattrHints = 1 << iota
	MayHaveDefaultACL
	MayHaveCapability
	MayHaveSELinux

	MayHaveAny = ^XattrHints(0)
)

// HasAny reports whether any of want is set.
func (h XattrHints) HasAny(want XattrHints) bool { return h&want != 0 }

// XattrReader is met by a [Volume] that has the feature [Xattrs], and by its [Editor]. Names and values
// are those of Linux's getxattr(2), whatever the format stores. Attributes that the format keeps for its
// own use are not shown.
type XattrReader interface {
	// ListXattrs names a node's extended attributes.
	ListXattrs(node Ref) ([]string, error)

	// Xattr returns a copy of a value. It fails with ErrNoXattr, or with ErrUnsupported for a name
	// that the format has no place for.
	Xattr(node Ref, name string) ([]byte, error)
}

// XattrEditor is met by the [Editor] of a volume that has the feature [Xattrs]. Such an editor also does
// what Linux does whoever the caller is:
//
//   - A node's mode and its access ACL follow each other. An ACL that says no more than a mode is not kept.
//   - A new node takes its directory's SELinux label, and is limited by its default ACL as acl(5) says.
//   - A write, a new size and a new owner or group each take away a file's capabilities.
type XattrEditor interface {
	XattrReader

	// SetXattr adds or replaces an attribute. An ACL without entries removes one. It fails with
	// ErrNoSpace if the node has no room, and with ErrInvalid for a malformed ACL or capability.
	SetXattr(node Ref, name string, value []byte) error

	// RemoveXattr fails with ErrNoXattr if there is no such attribute, unless the name is an ACL's.
	RemoveXattr(node Ref, name string) error
}
