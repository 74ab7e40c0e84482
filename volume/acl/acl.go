// Package acl has the rules of POSIX access control lists as Linux applies them (acl(5)), for any format.
package acl

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// Tag says whom an entry is for. The values are Linux's, and rise in the order of a list.
type Tag uint16

// The tags.
const (
	Owner Tag = 1 << iota
	User
	OwningGroup
	Group
	Mask
	Other
)

// Named reports whether entries with the tag have an id.
func (t Tag) Named() bool { return t == User || t == Group }

// Rights is read, write and execute, as in one digit of a mode.
type Rights uint16

// All is every right.
const All Rights = 0o7

const (
	ownerShift = 6
	groupShift = 3
	rightsBits = volume.Mode(0o777)
)

// ID is a user's or a group's, as the entry's tag says.
type ID uint32

// NoID is the id of an entry that is not named.
const NoID = ^ID(0)

// Entry is one line of a list.
type Entry struct {
	Tag    Tag
	Rights Rights
	ID     ID
}

// List is an access or a default ACL. Nil is none. Its methods, but for Valid, need a valid one.
type List []Entry

// minimalLength counts the entries that stand for a mode.
const minimalLength = 3

// FromMode is the list that says what a mode does.
func FromMode(mode volume.Mode) List {
	return List{{Owner, 0, NoID}, {OwningGroup, 0, NoID}, {Other, 0, NoID}}.WithMode(mode)
}

// Valid reports whether Linux would store the list. Like Linux, it lets ids repeat and be in any order.
func (l List) Valid() bool {
	var seen, last Tag
	for _, e := range l {
		known := e.Tag != 0 && e.Tag <= Other && e.Tag&(e.Tag-1) == 0
		if !known || e.Rights&^All != 0 || e.Tag < last || e.Tag == last && !e.Tag.Named() || e.Tag.Named() && e.ID == NoID {
			return false
		}
		seen, last = seen|e.Tag, e.Tag
	}
	needed := Owner | OwningGroup | Other
	if seen&(User|Group) != 0 {
		needed |= Mask
	}
	return seen&needed == needed
}

// Minimal reports whether the list says no more than a mode.
func (l List) Minimal() bool { return len(l) <= minimalLength }

// classes returns the entries that a mode shows. The middle one is the mask, or else the owning group.
func (l List) classes() (owner, group, other *Entry) { return &l[0], &l[len(l)-2], &l[len(l)-1] }

// Mode replaces the rights in a mode with the list's.
func (l List) Mode(mode volume.Mode) volume.Mode {
	owner, group, other := l.classes()
	return mode&^rightsBits | volume.Mode(owner.Rights<<ownerShift|group.Rights<<groupShift|other.Rights)
}

// WithMode is the list after a chmod.
func (l List) WithMode(mode volume.Mode) List {
	l = slices.Clone(l)
	owner, group, other := l.classes()
	owner.Rights, group.Rights, other.Rights = Rights(mode>>ownerShift)&All, Rights(mode>>groupShift)&All, Rights(mode)&All
	return l
}

// Limit is the mode of a node that asks for one under this default list. WithMode then gives its access list.
func (l List) Limit(asked volume.Mode) volume.Mode { return asked & l.Mode(asked) }

// Grants visits the rights of each entry that decides for a user who is not the owner. A request must be
// met by one of them alone.
func (l List) Grants(uid volume.UID, inGroup func(volume.GID) bool, owningGroup volume.GID, visit func(Rights)) {
	_, mask, other := l.classes()
	member := false
	for _, e := range l {
		switch {
		case e.Tag == User && e.ID == ID(uid):
			visit(e.Rights & mask.Rights)
			return
		case e.Tag == OwningGroup && inGroup(owningGroup), e.Tag == Group && inGroup(volume.GID(e.ID)):
			visit(e.Rights & mask.Rights)
			member = true
		}
	}
	if !member {
		visit(other.Rights)
	}
}
