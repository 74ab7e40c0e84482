package stress

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// The places of the names in [xattrs].
const (
	accessACL = iota
	defaultACL
	capability
	label
)

var xattrNames = [...]string{
	accessACL: volume.XattrAccessACL, defaultACL: volume.XattrDefaultACL, capability: volume.XattrCapability, label: volume.XattrSELinux,
	"user.note", "trusted.a name of some length",
}

// xattrs has a node's value for each of xattrNames. An empty one is absent.
type xattrs [len(xattrNames)]string

func readXattrs(v volume.Volume, node volume.Ref) (found xattrs, err error) {
	reader, ok := v.(volume.XattrReader)
	if !ok || !v.Info().Features.Has(volume.Xattrs) {
		return found, nil
	}
	names, err := reader.ListXattrs(node)
	for _, name := range names {
		value, err := reader.Xattr(node, name)
		at := slices.Index(xattrNames[:], name)
		if err != nil || at < 0 || found[at] != "" {
			return found, errors.Join(fmt.Errorf("the attribute %q is unreadable, unknown or listed twice", name), err)
		}
		found[at] = string(value)
	}
	return found, err
}

// listIn decodes an ACL of the model's own making.
func listIn(value string) acl.List {
	list, _ := acl.Decode([]byte(value))
	return list
}

// inherit gives a new node what its directory passes on.
func (n *node) inherit(dir *node) {
	n.xattrs[label] = dir.xattrs[label]
	if list := listIn(dir.xattrs[defaultACL]); list != nil && n.kind != volume.Symlink {
		n.xattrs[accessACL] = dir.xattrs[defaultACL]
		if n.setMode(list.CreateMode(n.mode)); n.kind == volume.Directory {
			n.xattrs[defaultACL] = dir.xattrs[defaultACL]
		}
	}
}

func (n *node) setMode(mode volume.Mode) {
	if n.mode = mode; n.xattrs[accessACL] != "" {
		n.xattrs[accessACL] = string(listIn(n.xattrs[accessACL]).WithMode(mode).Encode())
	}
}

func (n *node) dropCapability() {
	if n.kind != volume.Directory {
		n.xattrs[capability] = ""
	}
}

// xattrValue draws on few values, so that nodes often have the same. The longest of each fit in 1 KiB together.
func (w *worker) xattrValue(which int) string {
	switch which {
	case accessACL, defaultACL:
		list := acl.List{{Tag: acl.UserObj}}
		for id := range oneOf[acl.ID](w, 1, 12) {
			list = append(list, acl.Entry{Tag: acl.User, Perm: acl.AllPerms, ID: id})
		}
		list = append(list, acl.Entry{Tag: acl.GroupObj}, acl.Entry{Tag: acl.Mask}, acl.Entry{Tag: acl.Other})
		for i := range list {
			if !list[i].Tag.Named() {
				list[i].ID = acl.UndefinedID
			}
		}
		return string(list.WithMode(oneOf[volume.Mode](w, 0o750, 0o777)).Encode())
	case capability:
		return "\x01\x00\x00\x02" + strings.Repeat("\x01", 16)
	}
	return strings.Repeat("v", oneOf(w, 3, 130, 130))
}

func (w *worker) setXattr() operation {
	n, which := w.pick(0), w.random.IntN(len(xattrNames))
	if dir := w.pick(volume.Directory); dir != nil && (which == defaultACL || which == label) {
		n = dir
	}
	name, value := xattrNames[which], oneOf(w, "", w.xattrValue(which), w.xattrValue(which), w.xattrValue(which))
	o := operation{text: fmt.Sprintf("set %s of %d to %d bytes", name, n.fileID, len(value))}
	o.refuseIf(acl.IsXattrName(name) && n.kind == volume.Symlink, volume.ErrUnsupported)
	o.refuseIf(which == defaultACL && value != "" && n.kind != volume.Directory, volume.ErrAccess)
	o.refuseIf(!acl.IsXattrName(name) && value == "" && n.xattrs[which] == "", volume.ErrNoXattr)
	o.edit = func(e volume.Editor) error {
		if value == "" {
			return e.(volume.XattrEditor).RemoveXattr(n.ref, name)
		}
		return e.(volume.XattrEditor).SetXattr(n.ref, name, []byte(value))
	}
	o.apply = func() {
		if n.xattrs[which] = value; which == accessACL && value != "" {
			n.mode = listIn(value).Mode(n.mode)
		}
	}
	return o
}
