package tree

import "github.com/imgnfs/imgnfs/volume"

// Lookup implements [volume.Volume]. It ignores case, and also knows each file by its short alias.
func (v *Volume) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	n, err := v.resolveDirectory(dir)
	if err != nil {
		return volume.Attr{}, err
	}
	switch name {
	case ".":
	case "..":
		n, err = v.parent(&n)
	default:
		n, err = v.find(&n, name)
	}
	if err != nil {
		return volume.Attr{}, err
	}
	return v.attr(&n)
}

func (v *Volume) find(dir *node, name string) (node, error) {
	if isTooLong(name) {
		return node{}, volume.ErrNameTooLong
	}
	d, err := v.enter(dir)
	if err != nil {
		return node{}, err
	}
	index, err := v.nameIndex(d)
	if err != nil {
		return node{}, err
	}
	if s, ok := index.find(name); ok {
		return v.child(d, s)
	}
	if d.damage != nil {
		return node{}, d.damage // the name may be in the part that is lost
	}
	return node{}, volume.ErrNotExist
}
