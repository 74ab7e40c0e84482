package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// Caller is who an operation is done for, after any squashing. The zero value is root.
type Caller struct {
	UID    volume.UID
	GID    volume.GID
	Groups []volume.GID
	// ReadOnly forbids every change, whatever the volume allows.
	ReadOnly bool
}

func (c *Caller) isRoot() bool { return c.UID == 0 }

func (c *Caller) inGroup(gid volume.GID) bool { return c.GID == gid || slices.Contains(c.Groups, gid) }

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

// Permissions is what open(2) would let the caller do with the node.
func (n Node) Permissions(caller *Caller) Permission {
	return n.modeGrants(caller) &^ MayWrite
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

// mayReadData follows RFC 1813, section 4.4: the server cannot see that a file was opened before its
// mode changed, nor tell a read from the paging-in of a program.
func (n Node) mayReadData(caller *Caller) bool {
	return n.ownedBy(caller) || n.modeGrants(caller)&(MayRead|MayExecute) != 0
}

// checkDirectory refuses unless the node is a directory on which the caller has the rights.
func (n Node) checkDirectory(caller *Caller, want Permission) error {
	switch {
	case n.Attr.Type != volume.Directory:
		return volume.ErrNotDir
	case !n.modeGrants(caller).Has(want):
		return volume.ErrAccess
	}
	return nil
}
