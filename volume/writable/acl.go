package writable

import (
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

func (e *editor) setACL(node volume.Attr, name string, value []byte) error {
	list, err := acl.Decode(value)
	switch {
	case err != nil:
		return err
	case node.Type == volume.Symlink:
		return volume.ErrUnsupported
	case name == volume.XattrDefaultACL && node.Type != volume.Directory:
		if list != nil {
			return volume.ErrAccess
		}
		return nil
	case list != nil && !list.Valid():
		return volume.ErrInvalid
	}
	if name == volume.XattrAccessACL && list != nil {
		if err := e.recordErr(e.engine.SetAttr(node.Ref, volume.Settings{Mode: new(list.Mode(node.Mode))})); err != nil {
			return err
		}
		if list.Minimal() {
			list = nil
		}
	}
	return e.changeXattr(node.Ref, name, list.Encode())
}

// syncXattrs makes a node's extended attributes agree with settings that it is about to get.
func (e *editor) syncXattrs(node volume.Attr, s volume.Settings) error {
	if s.Mode != nil && *s.Mode&^specialBits != node.Mode&^specialBits {
		list, err := acl.Read(e, node, volume.XattrAccessACL)
		if list != nil {
			err = e.changeXattrs(node.Ref, XattrChange{volume.XattrAccessACL, list.WithMode(*s.Mode).Encode()})
		}
		if err != nil {
			return err
		}
	}
	if s.Size != nil || s.UID != nil || s.GID != nil {
		return e.dropCapability(node)
	}
	return nil
}

const specialBits = volume.SetUID | volume.SetGID | volume.Sticky

// createInheriting makes a node with the ACLs and the label that its directory passes on.
func (e *editor) createInheriting(dir volume.Attr, name string, node volume.NewNode) (volume.Attr, error) {
	var inherited []XattrChange
	if node.Type != volume.Symlink {
		list, err := acl.Read(e, dir, volume.XattrDefaultACL)
		if err != nil {
			return volume.Attr{}, err
		}
		if list != nil {
			node.Mode = list.CreateMode(node.Mode)
		}
		if list != nil && node.Type == volume.Directory {
			inherited = append(inherited, XattrChange{volume.XattrDefaultACL, list.Encode()})
		}
		if !list.Minimal() {
			inherited = append(inherited, XattrChange{volume.XattrAccessACL, list.WithMode(node.Mode).Encode()})
		}
	}
	label, err := e.optionalXattr(dir, volume.MayHaveSELinux, volume.XattrSELinux)
	if err != nil {
		return volume.Attr{}, err
	}
	if label != nil {
		inherited = append(inherited, XattrChange{volume.XattrSELinux, label})
	}
	attr, err := e.engine.Create(dir.Ref, name, node)
	if e.recordErr(err) != nil || inherited == nil {
		return attr, err
	}
	if err := e.changeXattrs(attr.Ref, inherited...); err != nil {
		return attr, err
	}
	attr, err = e.v.engine.Attr(attr.Ref)
	return attr, e.recordErr(err)
}
