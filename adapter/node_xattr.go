package adapter

import (
	"errors"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// The namespaces of extended attributes (xattr(7)).
const (
	userXattrs     = "user."
	trustedXattrs  = "trusted."
	securityXattrs = "security."
	systemXattrs   = "system."
)

// XattrFlags are the conditions of setxattr(2). With none, an attribute is added or replaced.
type XattrFlags uint8

// The conditions. As in Linux, they do not apply to ACLs.
const (
	// XattrCreate fails with [volume.ErrExist] if the attribute is there.
	XattrCreate XattrFlags = 1 << iota
	// XattrReplace fails with [volume.ErrNoXattr] if it is not.
	XattrReplace
)

// xattrs returns the reader of a volume or of an editor, if the format has extended attributes.
func (x *Export) xattrs(v volume.Volume) (volume.XattrReader, bool) {
	reader, ok := unrestricted(v).(volume.XattrReader)
	return reader, ok && x.info.Features.Has(volume.Xattrs)
}

// ListXattrs names the extended attributes that the caller may know of, as listxattr(2) does. On a format
// without them there are none.
func (n Node) ListXattrs(caller *Caller) ([]string, error) {
	reader, ok := n.export.xattrs(n.export.volume)
	if !ok {
		return nil, nil
	}
	names, err := reader.ListXattrs(n.Attr.Ref)
	if !caller.isRoot() {
		names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, trustedXattrs) })
	}
	return names, n.export.faults.note(err)
}

// Xattr returns an extended attribute's value, with the names, formats and rights of Linux's getxattr(2). It
// fails with [volume.ErrNoXattr] if there is none, and with [volume.ErrUnsupported] if there can be none.
func (n Node) Xattr(caller *Caller, name string) ([]byte, error) {
	reader, ok := n.export.xattrs(n.export.volume)
	if !ok || acl.IsXattrName(name) && n.Attr.Type == volume.Symlink {
		return nil, volume.ErrUnsupported
	}
	if err := n.checkXattr(caller, name, MayRead); err != nil {
		return nil, err
	}
	value, err := reader.Xattr(n.Attr.Ref, name)
	return value, n.export.faults.note(err)
}

// SetXattr sets an extended attribute as Linux's setxattr(2) does. An access ACL also changes the mode. A
// write or a change of owner takes capabilities away, so a copy must set those last.
func (n Node) SetXattr(caller *Caller, name string, value []byte, flags XattrFlags) (Change, error) {
	return n.changeXattrs(caller, func(t xattrTransaction, node Node) error {
		if acl.IsXattrName(name) {
			return t.setACL(node, name, value)
		}
		if err := node.checkXattr(caller, name, MayWrite); err != nil {
			return err
		}
		if flags != 0 {
			switch _, err := t.xattrs.Xattr(node.Attr.Ref, name); {
			case err == nil && flags&XattrCreate != 0:
				return volume.ErrExist
			case err != nil && (flags&XattrReplace != 0 || !errors.Is(err, volume.ErrNoXattr)):
				return err
			}
		}
		return t.xattrs.SetXattr(node.Attr.Ref, name, value)
	})
}

// RemoveXattr takes an extended attribute away as Linux's removexattr(2) does.
func (n Node) RemoveXattr(caller *Caller, name string) (Change, error) {
	return n.changeXattrs(caller, func(t xattrTransaction, node Node) error {
		if acl.IsXattrName(name) {
			return t.setACL(node, name, nil)
		}
		if err := node.checkXattr(caller, name, MayWrite); err != nil {
			return err
		}
		return t.xattrs.RemoveXattr(node.Attr.Ref, name)
	})
}

// xattrTransaction is a transaction on a format that has extended attributes.
type xattrTransaction struct {
	transaction
	xattrs volume.XattrEditor
}

func (n Node) changeXattrs(caller *Caller, work func(xattrTransaction, Node) error) (Change, error) {
	change := Change{After: n}
	if !n.export.info.Features.Has(volume.Xattrs) {
		return change, volume.ErrUnsupported
	}
	err := n.export.update(caller, Stable, func(t transaction) error {
		editor, ok := t.Editor.(volume.XattrEditor)
		switch {
		case !ok:
			return volume.ErrUnsupported
		case change.Before.Attr.Flags&(volume.Immutable|volume.AppendOnly) != 0:
			return volume.ErrPermission
		}
		return work(xattrTransaction{t, editor}, change.Before)
	}, &change)
	return change, err
}

// checkXattr has the rules of xattr(7) for reading or for writing. What may not be read seems absent.
func (n Node) checkXattr(caller *Caller, name string, want Permission) error {
	in := func(namespace string) bool { return strings.HasPrefix(name, namespace) }
	refusal := volume.ErrPermission
	if want == MayRead {
		refusal = volume.ErrNoXattr
	}
	isDir := n.Attr.Type == volume.Directory
	switch {
	case len(name) > volume.MaxXattrName:
		return volume.ErrNameTooLong
	case name == "":
		return volume.ErrInvalid
	case in(systemXattrs), in(securityXattrs) && want == MayRead:
		return nil
	case in(securityXattrs), in(trustedXattrs):
		if !caller.isRoot() {
			return refusal
		}
	case in(userXattrs) && !isDir && n.Attr.Type != volume.Regular:
		return refusal
	case in(userXattrs) && want == MayWrite && isDir && n.Attr.Mode&volume.Sticky != 0 && !n.controlledBy(caller):
		return refusal
	case !n.grants(caller).Has(want):
		return volume.ErrAccess
	}
	return nil
}
