// Package acl has the rules of POSIX access control lists as Linux applies them (acl(5)), for any format.
//
// A [List] is a node's access ACL, or the default ACL that a directory passes on. Engines and clients
// exchange it as the value of an extended attribute, through [Decode] and [List.Encode]. The names follow
// acl(5). No method changes its list, so one may be shared between goroutines.
package acl

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// Tag says whom an entry is for. The values are Linux's, and rise in the order of a list.
type Tag uint16

// The tags. UserObj is the owner, and GroupObj the owning group.
const (
	UserObj Tag = 1 << iota
	User
	GroupObj
	Group
	Mask
	Other
)

// Named reports whether entries with the tag have an id.
func (t Tag) Named() bool { return t == User || t == Group }

// Perm is read, write and execute, as in one digit of a mode.
type Perm uint16

// AllPerms is every permission.
const AllPerms Perm = 0o7

const (
	ownerShift = 6
	groupShift = 3
	permBits   = volume.Mode(0o777)
)

// ID is a user's or a group's, as the entry's tag says.
type ID uint32

// UndefinedID is the id of an entry that is not named.
const UndefinedID = ^ID(0)

// Entry is one line of a list.
type Entry struct {
	Tag  Tag
	Perm Perm
	ID   ID
}

// List is an access or a default ACL. Nil is none. Its methods, but for Valid, need a valid one.
type List []Entry

// minimalLength counts the entries that stand for a mode.
const minimalLength = 3

// FromMode is the list that says what a mode does.
func FromMode(mode volume.Mode) List {
	return List{{UserObj, 0, UndefinedID}, {GroupObj, 0, UndefinedID}, {Other, 0, UndefinedID}}.WithMode(mode)
}

// Valid reports whether Linux would store the list. Like Linux, it lets ids repeat and be in any order.
func (l List) Valid() bool {
	var seen, last Tag
	for _, e := range l {
		known := e.Tag != 0 && e.Tag <= Other && e.Tag&(e.Tag-1) == 0
		if !known || e.Perm&^AllPerms != 0 || e.Tag < last || e.Tag == last && !e.Tag.Named() || e.Tag.Named() && e.ID == UndefinedID {
			return false
		}
		seen, last = seen|e.Tag, e.Tag
	}
	needed := UserObj | GroupObj | Other
	if seen&(User|Group) != 0 {
		needed |= Mask
	}
	return seen&needed == needed
}

// Minimal reports whether the list says no more than a mode.
func (l List) Minimal() bool { return len(l) <= minimalLength }

// classes returns the entries that a mode shows. The middle one is the mask, or else the owning group.
func (l List) classes() (owner, group, other *Entry) { return &l[0], &l[len(l)-2], &l[len(l)-1] }

// Mode replaces the permissions in a mode with the list's.
func (l List) Mode(mode volume.Mode) volume.Mode {
	owner, group, other := l.classes()
	return mode&^permBits | volume.Mode(owner.Perm<<ownerShift|group.Perm<<groupShift|other.Perm)
}

// WithMode is the list after a chmod.
func (l List) WithMode(mode volume.Mode) List {
	l = slices.Clone(l)
	owner, group, other := l.classes()
	owner.Perm, group.Perm, other.Perm = Perm(mode>>ownerShift)&AllPerms, Perm(mode>>groupShift)&AllPerms, Perm(mode)&AllPerms
	return l
}

// CreateMode is the mode of a node that asks for one under this default list. WithMode then gives its
// access list.
func (l List) CreateMode(asked volume.Mode) volume.Mode { return asked & l.Mode(asked) }

// EffectivePerms visits the permissions of each entry that decides for a user who is not the owner. A
// request must be met by one of them alone.
func (l List) EffectivePerms(uid volume.UID, inGroup func(volume.GID) bool, owningGroup volume.GID, visit func(Perm)) {
	_, mask, other := l.classes()
	member := false
	for _, e := range l {
		switch {
		case e.Tag == User && e.ID == ID(uid):
			visit(e.Perm & mask.Perm)
			return
		case e.Tag == GroupObj && inGroup(owningGroup), e.Tag == Group && inGroup(volume.GID(e.ID)):
			visit(e.Perm & mask.Perm)
			member = true
		}
	}
	if !member {
		visit(other.Perm)
	}
}
