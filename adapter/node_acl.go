package adapter

import (
	"bytes"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// accessACL is what was found of a node's access ACL. The list is nil if there is none.
type accessACL struct {
	list acl.List
	// unreadable denies everyone whom the list would decide for.
	unreadable bool
}

func (n Node) readAccessACL(from volume.Volume) *accessACL {
	reader, ok := n.export.xattrs(from)
	if !ok {
		return &accessACL{}
	}
	list, err := acl.Read(reader, n.Attr, volume.XattrAccessACL)
	return &accessACL{list, n.export.faults.note(err) != nil}
}

// withAccessACL gives a node its ACL at once, because the volume cannot be asked while a transaction is open.
func (t transaction) withAccessACL(n Node) Node {
	if n.Attr.Xattrs.HasAny(volume.MayHaveAccessACL) {
		n.acl = n.readAccessACL(t.Editor)
	}
	return n
}

// withAccessACL returns the node with an ACL that goes with its mode and owners. An old mode and a new ACL
// together could allow what neither did.
func (n Node) withAccessACL() Node {
	const attempts = 4
	for range attempts {
		if n.acl != nil {
			return n
		}
		found := n.readAccessACL(n.export.volume)
		now, err := n.nodeByRef(n.Attr.Ref)
		switch {
		case err != nil:
			n.acl = &accessACL{unreadable: true}
		case now.Attr.Mode == n.Attr.Mode && now.Attr.UID == n.Attr.UID && now.Attr.GID == n.Attr.GID:
			n.acl = found
		default:
			n = now
		}
	}
	if n.acl == nil {
		n.acl = &accessACL{unreadable: true}
	}
	return n
}

// aclGrants is grants for a node that may have an ACL, and a caller who is not root.
func (n Node) aclGrants(caller *Caller) (all grants) {
	n = n.withAccessACL()
	switch {
	case !n.consultsACL(caller), n.acl.list == nil && !n.acl.unreadable:
		return grantsOf(n.modeGrants(caller))
	case n.acl.unreadable:
		return grantsOf(0)
	}
	n.acl.list.EffectivePerms(caller.UID, caller.inGroup, n.Attr.GID, func(rights acl.Perm) { all |= grantsOf(Permission(rights)) })
	return all
}

// consultsACL follows Linux, which goes by the mode alone if the mask is empty.
func (n Node) consultsACL(caller *Caller) bool {
	const groupBits = 0o070
	return n.Attr.Xattrs.HasAny(volume.MayHaveAccessACL) && !n.controlledBy(caller) && n.Attr.Mode&groupBits != 0
}

func (t xattrTransaction) setACL(n Node, name string, value []byte) error {
	list, err := acl.Decode(value)
	// The editor has its own answers for nodes that cannot have the list, and they come first.
	fits := n.Attr.Type != volume.Symlink && (name == volume.XattrAccessACL || n.Attr.Type == volume.Directory)
	switch {
	case err != nil:
		return err
	case fits && !n.controlledBy(t.caller):
		return volume.ErrPermission
	}
	if err := t.xattrs.SetXattr(n.Attr.Ref, name, value); err != nil {
		return err
	}
	if name == volume.XattrAccessACL && list != nil && n.Attr.Mode&volume.SetGID != 0 && !t.caller.maySetGID(n.Attr.GID) {
		return t.SetAttr(n.Attr.Ref, volume.Settings{Mode: new(list.Mode(n.Attr.Mode) &^ volume.SetGID)})
	}
	return nil
}

// ACLSettings are a node's two ACLs, each as the value of its extended attribute. A nil field is left alone,
// and an empty value removes the list.
type ACLSettings struct{ Access, Default *[]byte }

// SetACLs changes both ACLs in one transaction. An access ACL that is the node's already is not set again, and
// so costs no setgid bit: NFS clients send it with each default ACL, and after making a node that inherits.
func (n Node) SetACLs(caller *Caller, s ACLSettings) (Change, error) {
	return n.changeXattrs(caller, func(t xattrTransaction, node Node) error {
		if !node.controlledBy(caller) {
			return volume.ErrPermission
		}
		if s.Access != nil && !node.hasAccessACL(*s.Access) {
			if err := t.setACL(node, volume.XattrAccessACL, *s.Access); err != nil {
				return err
			}
		}
		if s.Default == nil {
			return nil
		}
		return t.setACL(node, volume.XattrDefaultACL, *s.Default)
	})
}

// hasAccessACL is for a node of a transaction.
func (n Node) hasAccessACL(value []byte) bool {
	switch {
	case n.Attr.Type == volume.Symlink, n.acl != nil && n.acl.unreadable:
		return false
	case n.acl != nil && n.acl.list != nil:
		return bytes.Equal(value, n.acl.list.Encode())
	}
	return bytes.Equal(value, acl.FromMode(n.Attr.Mode).Encode())
}
