package xfs

import (
	"fmt"
	"math"
	"strings"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// The names of ACLs on the disk, where they are trusted attributes.
const (
	storedAccessACL  = "SGI_ACL_FILE"
	storedDefaultACL = "SGI_ACL_DEFAULT"
)

// maxXattrNames bounds the bytes of one node's list. Linux gives up at 64 KiB.
const maxXattrNames = 16 << 20

// namespaces leaves out parent pointers and incomplete attributes, which are thus hidden.
var namespaces = [...]struct {
	flags  layout.AttrFlags
	prefix string
}{{layout.AttrUser, "user."}, {layout.AttrTrusted, "trusted."}, {layout.AttrSecure, "security."}}

// xattrKey is an attribute's name as it is stored.
type xattrKey struct {
	namespace layout.AttrFlags
	name      string
}

func (k xattrKey) matches(a layout.Attribute) bool {
	return a.Namespace == k.namespace && string(a.Name) == k.name
}

// wellKnown has the attributes that have a hint.
var wellKnown = [...]struct {
	key  xattrKey
	name string
	hint volume.XattrHints
}{
	{xattrKey{layout.AttrTrusted, storedAccessACL}, volume.XattrAccessACL, volume.MayHaveAccessACL},
	{xattrKey{layout.AttrTrusted, storedDefaultACL}, volume.XattrDefaultACL, volume.MayHaveDefaultACL},
	{xattrKey{layout.AttrSecure, "capability"}, volume.XattrCapability, volume.MayHaveCapability},
	{xattrKey{layout.AttrSecure, "selinux"}, volume.XattrSELinux, volume.MayHaveSELinux},
}

// shownName is empty for an attribute that is hidden.
func shownName(a layout.Attribute) string {
	for _, known := range wellKnown {
		if known.key.matches(a) {
			return known.name
		}
	}
	for _, space := range namespaces {
		if space.flags == a.Namespace {
			return space.prefix + string(a.Name)
		}
	}
	return ""
}

func keyOf(name string) (xattrKey, error) {
	for _, known := range wellKnown {
		if known.name == name {
			return known.key, nil
		}
	}
	for _, space := range namespaces {
		if rest, ok := strings.CutPrefix(name, space.prefix); ok {
			if space.flags == layout.AttrTrusted && (rest == storedAccessACL || rest == storedDefaultACL) {
				return xattrKey{}, volume.ErrNoXattr
			}
			return xattrKey{space.flags, rest}, nil
		}
	}
	return xattrKey{}, volume.ErrUnsupported
}

func (in *inode) hasNoXattrs() bool {
	return in.attrs.Format == layout.FormatExtents && in.attrs.Extents == 0
}

// xattrHints is exact unless that would take I/O.
func (in *inode) xattrHints() (hints volume.XattrHints) {
	note := func(a layout.Attribute) bool {
		for i := range wellKnown {
			if wellKnown[i].key.matches(a) {
				hints |= wellKnown[i].hint
			}
		}
		return true
	}
	if in.hasNoXattrs() || in.attrs.Format == layout.FormatLocal && layout.ShortAttributes(in.attrs.Area, note) {
		return hints
	}
	return volume.MayHaveAny
}

// scanXattrs visits at least the attributes with a hash from low to high, until visit returns false.
func (in *inode) scanXattrs(low, high layout.Hash, visit func(layout.Attribute) bool) (err error) {
	isSound := true
	switch {
	case in.hasNoXattrs():
	case in.attrs.Format == layout.FormatLocal:
		isSound = layout.ShortAttributes(in.attrs.Area, visit)
	default:
		err = hashTree{&in.attrs, 0, 1, attributeKinds}.scan(low, high, func(leaf []byte, e layout.HashEntry) bool {
			var a layout.Attribute
			a, isSound = layout.LeafAttribute(leaf, e)
			return isSound && visit(a)
		})
	}
	if !isSound {
		return in.damaged("an attribute has an impossible length")
	}
	return err
}

// ListXattrs implements [volume.XattrReader].
func (v *fileSystem) ListXattrs(ref volume.Ref) ([]string, error) {
	in, err := v.resolve(ref)
	if err != nil {
		return nil, err
	}
	var names []string
	size := 0
	err = in.scanXattrs(0, math.MaxUint32, func(a layout.Attribute) bool {
		if name := shownName(a); name != "" {
			names, size = append(names, name), size+len(name)
		}
		return size <= maxXattrNames
	})
	if size > maxXattrNames {
		return nil, &volume.UnsupportedError{What: fmt.Sprintf("a file with more than %d MiB of attribute names", maxXattrNames>>20)}
	}
	return names, err
}

// Xattr implements [volume.XattrReader].
func (v *fileSystem) Xattr(ref volume.Ref, name string) ([]byte, error) {
	in, err := v.resolve(ref)
	if err != nil {
		return nil, err
	}
	key, err := keyOf(name)
	if err != nil {
		return nil, err
	}
	var found layout.Attribute
	hash, isFound := layout.HashName(key.name), false
	err = in.scanXattrs(hash, hash, func(a layout.Attribute) bool {
		found, isFound = a, key.matches(a)
		return !isFound
	})
	if err != nil {
		return nil, err
	} else if !isFound {
		return nil, volume.ErrNoXattr
	}
	value, err := in.xattrValue(found)
	if err != nil || !acl.IsXattrName(name) {
		return value, err
	}
	switch list, ok := decodeACL(value); {
	case !ok:
		return nil, fmt.Errorf("%v: %w", in, acl.ErrMalformed)
	case len(list) == 0:
		return nil, volume.ErrNoXattr
	default:
		return list.Encode(), nil
	}
}

func (in *inode) xattrValue(a layout.Attribute) (value []byte, err error) {
	if a.RemoteSize > volume.MaxXattrValue {
		return nil, in.damaged("an attribute has an impossible length")
	}
	value = append(make([]byte, 0, len(a.Value)+int(a.RemoteSize)), a.Value...)
	for at := a.RemoteBlock; err == nil && len(value) < int(a.RemoteSize); at++ {
		value, err = in.attrs.appendRemote(value, int(a.RemoteSize), at, 1, layout.AttrValue)
	}
	return value, err
}

// decodeACL reads struct xfs_acl: a count, and entries of tag, id and permissions.
func decodeACL(value []byte) (acl.List, bool) {
	const headerSize, entrySize = 4, 12
	if len(value) < headerSize || int64(len(value)) != headerSize+entrySize*int64(be.Uint32(value)) {
		return nil, false
	}
	list := make(acl.List, be.Uint32(value))
	for i := range list {
		raw := value[headerSize+entrySize*i:]
		list[i] = acl.Entry{Tag: acl.Tag(be.Uint32(raw)), Perm: acl.Perm(be.Uint16(raw[8:])), ID: acl.UndefinedID}
		if list[i].Tag.Named() {
			list[i].ID = acl.ID(be.Uint32(raw[4:]))
		}
	}
	return list, true
}
