package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// Caller is who an operation is done for, after any squashing. The zero value is root. A call that
// takes a pointer to one only reads it, and needs it not to be nil.
type Caller struct {
	UID    volume.UID
	GID    volume.GID
	Groups []volume.GID
	// RealUID is set for a user who was given root's rights, and whose UID is therefore zero. A node that
	// this user could have made without them gets RealUID and GID. Any other gets its directory's ids.
	RealUID volume.UID
	// Normalize lets a name that is not found stand for the same text in another Unicode normal form.
	// Such a caller cannot keep two names apart that differ only in that way.
	Normalize bool
	// ReadOnly forbids every change, whatever the volume allows.
	ReadOnly bool
	// Unstable lets every change return before it is durable, as suits a program that closes the
	// image before it reports success.
	Unstable bool
	// BeforeFlush and BeforeFill are as in [volume.Transaction]. Long gaps are filled in steps even with no BeforeFill.
	BeforeFlush, BeforeFill func()
	// LosesSetID makes a write or a new size clear the setuid and setgid bits, even with root's rights.
	LosesSetID bool
	// Unlinked, if set, is told of each node that loses its last name. Any but a directory then stays usable until
	// [Node.Discard], as [volume.Discarder] describes. It must not call into the export.
	Unlinked func(Node)
	// KeepReceipts, if positive, commits a [Receipt] for Request with each change. The volume keeps that many.
	KeepReceipts int
	Request      RequestID
}

func (c *Caller) isRoot() bool { return c.UID == 0 }

func (c *Caller) keepsSetID() bool { return c.isRoot() && !c.LosesSetID }

func (c *Caller) inGroup(gid volume.GID) bool { return c.GID == gid || slices.Contains(c.Groups, gid) }

// maySetGID reports whether a file of the group may stay setgid after the caller has changed it.
func (c *Caller) maySetGID(gid volume.GID) bool { return c.isRoot() || c.inGroup(gid) }

// Permission is a set of the three Unix rights.
type Permission uint8

// The rights. On a directory, MayExecute is the right to look up names.
const (
	MayExecute Permission = 1 << iota
	MayWrite
	MayRead
)

// Has reports whether all of want are present.
func (p Permission) Has(want Permission) bool { return p&want == want }

// grants has a bit for each set of rights that a caller has together. An ACL may give two rights through
// different groups, and yet not both.
type grants uint8

func grantsOf(p Permission) grants {
	return [...]grants{0x01, 0x03, 0x05, 0x0F, 0x11, 0x33, 0x55, 0xFF}[p]
}

func (g grants) Has(want Permission) bool { return g>>want&1 != 0 }

func (n Node) grants(caller *Caller) grants {
	if n.consultsACL(caller) {
		return n.aclGrants(caller)
	}
	return grantsOf(n.modeGrants(caller))
}

// Permissions is what open(2) would let the caller do with the node, by its mode and its ACL. For a
// directory, MayWrite and MayExecute together mean that its names can be changed.
func (n Node) Permissions(caller *Caller) (has Permission) {
	granted := n.grants(caller)
	for _, right := range [...]Permission{MayExecute, MayWrite, MayRead} {
		if granted.Has(right) {
			has |= right
		}
	}
	apart := n.Attr.Type == volume.Directory && has.Has(MayExecute) && !granted.Has(MayWrite|MayExecute)
	if apart || caller.ReadOnly || !n.export.Writable() || n.Attr.Flags&volume.Immutable != 0 {
		return has &^ MayWrite
	}
	return has
}

func (n Node) modeGrants(caller *Caller) Permission {
	const all, anyExecute = MayRead | MayWrite | MayExecute, 0o111
	mode := n.Attr.Mode
	switch {
	case caller.isRoot() && n.export.info.Features.Has(volume.Owners):
		if n.Attr.Type != volume.Directory && mode&anyExecute == 0 {
			return MayRead | MayWrite
		}
		return all
	case n.ownedBy(caller):
		mode >>= 6
	case caller.inGroup(n.Attr.GID):
		mode >>= 3
	}
	return Permission(mode) & all
}

// ownedBy holds for everyone on a volume without owners.
func (n Node) ownedBy(caller *Caller) bool {
	return caller.UID == n.Attr.UID || !n.export.info.Features.Has(volume.Owners)
}

// checkReadData follows RFC 1813, section 4.4: the server cannot see that a file was opened before its
// mode changed, nor tell a read from the paging-in of a program.
func (n Node) checkReadData(caller *Caller) error {
	if n.Attr.Type != volume.Regular || n.ownedBy(caller) {
		return nil
	}
	if granted := n.grants(caller); !granted.Has(MayRead) && !granted.Has(MayExecute) {
		return volume.ErrAccess
	}
	return nil
}

// checkDirectory refuses unless the node is a directory on which the caller has the rights.
func (n Node) checkDirectory(caller *Caller, want Permission) error {
	switch {
	case n.Attr.Type != volume.Directory:
		return volume.ErrNotDir
	case !n.grants(caller).Has(want):
		return volume.ErrAccess
	}
	return nil
}

// controlledBy reports whether the caller may change the mode, the group and the times.
func (n Node) controlledBy(caller *Caller) bool { return caller.isRoot() || n.ownedBy(caller) }

// checkWriteData lets the owner write whatever the mode, since the file may have been open before it
// was set: git creates its objects with mode 0444.
func (n Node) checkWriteData(caller *Caller) error {
	if n.Attr.Type == volume.Regular && !n.ownedBy(caller) && !n.grants(caller).Has(MayWrite) {
		return volume.ErrAccess
	}
	return nil
}

// checkUnlink applies a sticky directory's rule to one of its entries.
func (n Node) checkUnlink(caller *Caller, child Node) error {
	if n.Attr.Mode&volume.Sticky != 0 && !n.controlledBy(caller) && !child.ownedBy(caller) {
		return volume.ErrPermission
	}
	return nil
}

const groupExecute = 0o010

// withoutPrivilege is the mode after a write or a change of owner, or nil if that is the same. Setgid
// without group execute grants nothing, and stays for a caller who could set it.
func (n Node) withoutPrivilege(caller *Caller) *volume.Mode {
	mode := n.Attr.Mode &^ volume.SetUID
	if mode&groupExecute != 0 || !caller.maySetGID(n.Attr.GID) {
		mode &^= volume.SetGID
	}
	if mode == n.Attr.Mode || n.Attr.Type == volume.Directory {
		return nil
	}
	return &mode
}
