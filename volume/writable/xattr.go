package writable

import (
	"encoding/binary"
	"errors"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// XattrChange sets an extended attribute, or removes it if the value is nil.
type XattrChange struct {
	Name  string
	Value []byte
}

// xattrEditor is met by the [Editor] of an engine that has the feature [volume.Xattrs]. The engine itself
// is then a [volume.XattrReader].
type xattrEditor interface {
	ChangeXattrs(node volume.Ref, changes ...XattrChange) error
}

func (r view) ListXattrs(node volume.Ref) ([]string, error) {
	engine, ok := r.v.engine.(volume.XattrReader)
	if !ok {
		return nil, volume.ErrUnsupported
	}
	names, err := engine.ListXattrs(node)
	return names, r.v.haltOnDamage(err)
}

func (r view) Xattr(node volume.Ref, name string) ([]byte, error) {
	engine, ok := r.v.engine.(volume.XattrReader)
	if !ok {
		return nil, volume.ErrUnsupported
	}
	value, err := engine.Xattr(node, name)
	return value, r.v.haltOnDamage(err)
}

// ListXattrs implements [volume.XattrReader].
func (v *fileSystem) ListXattrs(node volume.Ref) ([]string, error) {
	defer v.state.RUnlock()
	return v.lockedView().ListXattrs(node)
}

// Xattr implements [volume.XattrReader].
func (v *fileSystem) Xattr(node volume.Ref, name string) ([]byte, error) {
	defer v.state.RUnlock()
	return v.lockedView().Xattr(node, name)
}

func (e *editor) SetXattr(node volume.Ref, name string, value []byte) error {
	attr, err := e.checkXattrChange(node, name)
	switch {
	case err != nil:
		return err
	case len(value) > volume.MaxXattrValue:
		return volume.ErrTooBig
	case acl.IsXattrName(name):
		return e.setACL(attr, name, value)
	case name == volume.XattrCapability && len(value) > 0 && !isCapability(value):
		return volume.ErrInvalid
	case value == nil:
		value = []byte{}
	}
	return e.changeXattr(node, name, value)
}

func (e *editor) RemoveXattr(node volume.Ref, name string) error {
	attr, err := e.checkXattrChange(node, name)
	if err == nil && acl.IsXattrName(name) {
		return e.setACL(attr, name, nil)
	}
	if err == nil {
		_, err = e.Xattr(node, name)
	}
	if err != nil {
		return err
	}
	return e.changeXattr(node, name, nil)
}

// checkXattrChange checks that a node's attribute may change.
func (e *editor) checkXattrChange(node volume.Ref, name string) (volume.Attr, error) {
	attr, err := e.Attr(node)
	switch {
	case err != nil:
	case !e.v.opened.Features.Has(volume.Xattrs):
		err = volume.ErrUnsupported
	case len(name) > volume.MaxXattrName:
		err = volume.ErrNameTooLong
	case name == "" || strings.Contains(name, "\x00"):
		err = volume.ErrInvalid
	case attr.Flags&restricted != 0:
		err = volume.ErrPermission
	}
	return attr, err
}

func (e *editor) changeXattr(node volume.Ref, name string, value []byte) error {
	e.touch(node)
	e.v.verifiers.clear(e.tx, node)
	return e.changeXattrs(node, XattrChange{name, value})
}

func (e *editor) changeXattrs(node volume.Ref, changes ...XattrChange) error {
	engine, ok := e.engine.(xattrEditor)
	if !ok {
		return volume.ErrUnsupported
	}
	return e.recordErr(engine.ChangeXattrs(node, changes...))
}

// isCapability accepts revisions 2 and 3 of struct vfs_cap_data, as Linux's setxattr does.
func isCapability(value []byte) bool {
	const (
		effective                = 1
		revision2, revision2Size = 2 << 24, 20
		revision3, revision3Size = 3 << 24, 24
	)
	if len(value) < revision2Size {
		return false
	}
	magic := binary.LittleEndian.Uint32(value) &^ effective
	return magic == revision2 && len(value) == revision2Size || magic == revision3 && len(value) == revision3Size
}

// dropCapability keeps a program's privileges from passing to other contents, or to another owner.
func (e *editor) dropCapability(node volume.Attr) error {
	value, err := e.optionalXattr(node, volume.MayHaveCapability, volume.XattrCapability)
	if value == nil || node.Type == volume.Directory {
		return err
	}
	return e.changeXattrs(node.Ref, XattrChange{Name: volume.XattrCapability})
}

// optionalXattr returns a value, or nil if the node has none.
func (e *editor) optionalXattr(node volume.Attr, hint volume.XattrHints, name string) ([]byte, error) {
	if !node.Xattrs.HasAny(hint) {
		return nil, nil
	}
	value, err := e.Xattr(node.Ref, name)
	if errors.Is(err, volume.ErrNoXattr) {
		return nil, nil
	}
	return value, err
}
