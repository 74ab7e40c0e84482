package ntfs

import (
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/volume"
)

func (v *ntfsVolume) directory(ref volume.Ref) (*file, error) {
	f, err := v.file(ref)
	if err == nil && f.attr.Type != volume.Directory {
		return nil, volume.ErrNotDir
	}
	return f, err
}

func (v *ntfsVolume) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	d, err := v.directory(dir)
	switch {
	case err != nil:
		return volume.Attr{}, err
	case name == ".":
		return d.attr, nil
	case name == "..":
		return v.follow(d.parent)
	case d.err != nil:
		return volume.Attr{}, d.err
	}
	key, err := appendName(make(utf16Text, 0, 128), name)
	if err != nil {
		return volume.Attr{}, err
	}
	e, err := d.index.find(key, isShown)
	if e == nil && err == nil && key.unescape() {
		e, err = d.index.find(key, isShown)
	}
	if err != nil {
		return volume.Attr{}, err
	} else if e == nil {
		return volume.Attr{}, volume.ErrNotExist
	}
	return v.follow(e.file())
}

func (v *ntfsVolume) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	d, err := v.directory(dir)
	if err != nil {
		return err
	} else if d.err != nil {
		return d.err
	}
	// A damaged parent fails its own entry, and not the listing.
	parent, parentErr := v.follow(d.parent)
	if parentErr != nil {
		parent.FileID = volume.FileID(max(d.parent.number(), rootRecord))
	}
	var current indexEntry
	return v.cookies.List(cookie.Directory[position]{
		Self: d.attr, Parent: parent,
		Scan: func(start *position, yield func(position) bool) error {
			return d.index.scan(start, func(at *position, e indexEntry) bool {
				current = e
				return !isShown(e) || yield(*at)
			})
		},
		Describe: func(_ position, entry *volume.Entry) {
			entry.Name, entry.FileID = current.key().name().asName(), volume.FileID(current.file().number())
			if detail == volume.WithAttrs {
				entry.Attr, entry.AttrErr = v.follow(current.file())
			}
		},
	}, from, func(entry *volume.Entry) bool {
		if parentErr != nil && entry.Name == ".." {
			entry.AttrErr = parentErr
		}
		return visit(entry)
	})
}
