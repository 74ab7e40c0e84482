package nfsproc

import (
	"cmp"
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// ACLMask says which parts of NFSACL's secattr matter. The program has no RFC: this follows Sun's nfs_acl.x,
// and Linux's fs/nfs_common/nfsacl.c.
type ACLMask uint32

const (
	accessEntries ACLMask = 1 << iota
	accessCount
	defaultEntries
	defaultCount

	wholeMask = accessEntries | accessCount | defaultEntries | defaultCount
)

const (
	// defaultTag is added to the tags of a default ACL.
	defaultTag    = 0x1000
	maxACLEntries = 1024
	aclEntrySize  = 12
	// maxACLReply is two full lists, and more than enough for all that comes with them.
	maxACLReply = 2*maxACLEntries*aclEntrySize + 256
)

// ACLs is a secattr.
type ACLs struct {
	mask             ACLMask
	access, defaults acl.List
}

// GetACLs reads the mask that follows GETACL's handle, and finds the lists. A format without ACLs refuses,
// which Linux takes to hold for that file alone, and words as it does for a server without NFSACL.
func (r *Request) GetACLs(handle []byte) (node adapter.Node, found ACLs, err error) {
	found.mask = ACLMask(r.Args.Uint32())
	r.Reserve(maxACLReply)
	switch node, err = r.Resolve(handle); {
	case err != nil:
		return node, found, err
	case found.mask&^wholeMask != 0:
		return node, found, volume.ErrInvalid
	case !node.Export().Info().Features.Has(volume.Xattrs):
		return node, found, volume.ErrUnsupported
	}
	if found.mask&(accessEntries|accessCount) != 0 {
		if found.access, err = r.storedACL(node, volume.XattrAccessACL, volume.MayHaveAccessACL); found.access == nil {
			found.access = acl.FromMode(node.Attr.Mode)
		}
	}
	if err == nil && found.mask&(defaultEntries|defaultCount) != 0 {
		found.defaults, err = r.storedACL(node, volume.XattrDefaultACL, volume.MayHaveDefaultACL)
	}
	if max(len(found.access), len(found.defaults)) > maxACLEntries {
		err = volume.ErrInvalid
	}
	return node, found, err
}

func (r *Request) storedACL(node adapter.Node, name string, hint volume.XattrHints) (acl.List, error) {
	if !node.Attr.Xattrs.HasAny(hint) || node.Attr.Type == volume.Symlink {
		return nil, nil
	}
	switch value, err := node.Xattr(&r.Caller, name); {
	case errors.Is(err, volume.ErrNoXattr):
		return nil, nil
	case err != nil:
		return nil, err
	default:
		return acl.Decode(value)
	}
}

// PutACLs appends a node's secattr.
func (r *Request) PutACLs(node adapter.Node, lists ACLs) {
	r.Reply.Uint32(uint32(lists.mask))
	r.putACL(node.Attr, lists.access, lists.mask&accessEntries != 0, 0)
	r.putACL(node.Attr, lists.defaults, lists.mask&defaultEntries != 0, defaultTag)
}

func (r *Request) putACL(node volume.Attr, list acl.List, withEntries bool, kind uint32) {
	list = withMask(list)
	if r.Reply.Uint32(uint32(len(list))); !withEntries {
		list = nil
	}
	r.Reply.Uint32(uint32(len(list)))
	for _, e := range list {
		var id uint32
		switch {
		case e.Tag.Named():
			id = uint32(e.ID)
		case e.Tag == acl.UserObj:
			id = uint32(node.UID)
		case e.Tag == acl.GroupObj:
			id = uint32(node.GID)
		}
		r.Reply.Uint32(uint32(e.Tag)|kind, id, uint32(e.Perm))
	}
}

// The places in a list without names, as Solaris has it: always with a mask.
const (
	groupPlace = 1
	maskPlace  = 2
	unnamed    = 4
)

func withMask(list acl.List) acl.List {
	if list == nil || !list.Minimal() {
		return list
	}
	return slices.Insert(slices.Clone(list), maskPlace, acl.Entry{Tag: acl.Mask, Perm: list[groupPlace].Perm, ID: acl.UndefinedID})
}

// withoutIdleMask undoes withMask.
func withoutIdleMask(list acl.List) acl.List {
	if len(list) == unnamed && list[maskPlace].Tag == acl.Mask && list[maskPlace].Perm == list[groupPlace].Perm {
		return slices.Delete(slices.Clone(list), maskPlace, maskPlace+1)
	}
	return list
}

// SetACLs reads the secattr that follows SETACL's handle, and stores the lists that its mask names.
func (r *Request) SetACLs(handle []byte) (adapter.Node, error) {
	mask := ACLMask(r.Args.Uint32())
	access, defaults := r.acl(mask&accessEntries != 0), r.acl(mask&defaultEntries != 0)
	node, err := r.Resolve(handle)
	if err == nil && mask&^wholeMask != 0 {
		err = volume.ErrInvalid
	}
	if err != nil {
		return node, err
	}
	var settings adapter.ACLSettings
	if mask&accessEntries != 0 {
		settings.Access = new(access.Encode())
	}
	if mask&defaultEntries != 0 {
		// A list that the client only sends back keeps a mask that it could not see.
		if stored, _ := r.storedACL(node, volume.XattrDefaultACL, volume.MayHaveDefaultACL); slices.Equal(withoutIdleMask(stored), defaults) {
			defaults = stored
		}
		settings.Default = new(defaults.Encode())
	}
	change, err := node.SetACLs(&r.Caller, settings)
	return change.After, err
}

// acl reads a count and a list, which is in any order and need not be valid.
func (r *Request) acl(wanted bool) (list acl.List) {
	count := r.Args.AtMost(maxACLEntries)
	sent := r.Args.AtMost(count)
	if wanted && sent != count {
		r.Args.Fail()
	}
	for i := uint32(0); i < sent && r.Args.Err() == nil; i++ {
		tag, id, rights := r.Args.AtMost(1<<16-1)&^defaultTag, r.Args.Uint32(), r.Args.AtMost(1<<16-1)
		e := acl.Entry{Tag: acl.Tag(tag), Perm: acl.Perm(rights), ID: acl.UndefinedID}
		if e.Tag.Named() {
			e.ID = acl.ID(id)
		} else if e.Tag == acl.Mask {
			// Solaris sets further bits in it.
			e.Perm &= acl.AllPerms
		}
		list = append(list, e)
	}
	slices.SortStableFunc(list, func(a, b acl.Entry) int { return cmp.Or(cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.ID, b.ID)) })
	return withoutIdleMask(list)
}
