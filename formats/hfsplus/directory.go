package hfsplus

import (
	"bytes"
	"cmp"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

func (v *fileSystem) directory(ref volume.Ref) (*node, error) {
	dir, err := v.resolve(ref)
	if err == nil && dir.attr.Type != volume.Directory {
		return nil, volume.ErrNotDir
	}
	return dir, err
}

func (v *fileSystem) Lookup(ref volume.Ref, name string) (volume.Attr, error) {
	dir, err := v.directory(ref)
	switch {
	case err != nil:
		return volume.Attr{}, err
	case name == ".":
		return dir.attr, nil
	case name == "..":
		return v.parentOf(dir)
	case name == "", strings.IndexByte(name, '/') >= 0, strings.IndexByte(name, 0) >= 0, !utf8.ValidString(name):
		return volume.Attr{}, volume.ErrNotExist
	}
	folder := dir.record.id()
	e, exact, err := v.descend(folder, name)
	if !exact && (err == nil || damage.Is(err)) {
		if stray, strayErr := v.findStray(folder, name, !e.exists()); stray.exists() || strayErr != nil {
			e, err = stray, strayErr
		}
	}
	if !e.exists() || v.isHidden(e.catalogKey) {
		return volume.Attr{}, cmp.Or[error](err, volume.ErrNotExist)
	}
	var n node
	if err := v.decodeNode(folder, e.record, &n); err != nil {
		return volume.Attr{}, err
	}
	return n.reachedBy(dir.viaForChildren()), nil
}

// descend looks for a name as it is given, and then decomposed. A match is exact if it took no folding.
func (v *fileSystem) descend(folder cnid, name string) (e entry, exact bool, err error) {
	var buffer [128]byte
	given := appendName(buffer[:0], name)
	if len(given) > 2*maxNameLength {
		return entry{}, false, volume.ErrNameTooLong
	}
	if e, err = v.find(folder, given); bytes.Equal(e.name, given) {
		return e, true, nil
	}
	if decomposed := decompose(name); decomposed != name {
		stored := appendName(given[:0], decomposed)
		other, otherErr := v.find(folder, stored)
		if other.exists() {
			return other, bytes.Equal(other.name, stored), nil
		}
		err = cmp.Or(err, otherErr)
	}
	return e, false, err
}

// shownName is composed, unless another writer has stored the composed name beside this one.
func (v *fileSystem) shownName(e entry) string {
	stored := e.name.text()
	if isASCII := 2*len(stored) == len(e.name); isASCII {
		return stored
	}
	composed := compose(stored)
	if composed != stored {
		if twin, _ := v.find(e.parent, appendName(nil, composed)); twin.exists() {
			return stored
		}
	}
	return composed
}

func (v *fileSystem) List(ref volume.Ref, from volume.Cookie, _ volume.Detail, visit func(*volume.Entry) bool) error {
	dir, err := v.directory(ref)
	if err != nil {
		return err
	}
	// A damaged parent is no reason to withhold a listing.
	parent, err := v.parentOf(dir)
	if errors.Is(err, disk.ErrUnavailable) {
		return err
	} else if err != nil {
		parent = dir.attr
	}
	folder, via := dir.record.id(), dir.viaForChildren()
	var current entry
	var n node
	return v.cookies.List(cookie.Directory[position]{
		Self: dir.attr, Parent: parent,
		Scan: func(start *position, yield func(position) bool) error {
			return v.children(folder, start, func(e entry) bool {
				current = e
				return v.isHidden(e.catalogKey) || yield(e.at)
			})
		},
		// The attributes are in the entry's own record, so there is little to save by leaving them out.
		Describe: func(_ position, out *volume.Entry) {
			out.Name = v.shownName(current)
			if out.AttrErr = v.decodeNode(folder, current.record, &n); out.AttrErr == nil {
				out.Attr, out.FileID = n.reachedBy(via), n.attr.FileID
			} else if out.FileID = unknownFileID; current.record.whole() {
				out.FileID = max(unknownFileID, volume.FileID(current.record.id()))
			}
		},
	}, from, visit)
}

// unknownFileID is listed for a record that cannot be read. It is the root's parent, which is no node.
const unknownFileID volume.FileID = 1
