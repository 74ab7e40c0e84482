package optical

import (
	"fmt"

	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/volume"
)

// MaxDirectorySize is the most bytes of one directory that are read.
const MaxDirectorySize = 256 << 20

type directory struct {
	self   volume.Attr
	parent volume.NodeID
	index
	// damage is why some entries are missing.
	damage error
}

func (v *opticalVolume) directory(ref volume.Ref) (*directory, error) {
	if d, found := v.directories.find(ref); found {
		return d, nil
	}
	return v.directories.load(ref, v.readDirectory)
}

func (v *opticalVolume) readDirectory(ref volume.Ref) (*directory, error) {
	self, err := v.Attr(ref)
	switch {
	case err != nil:
		return nil, err
	case self.Type != volume.Directory:
		return nil, volume.ErrNotDir
	case self.Size > MaxDirectorySize:
		return nil, &volume.UnsupportedError{What: fmt.Sprintf("a directory of more than %d MiB", MaxDirectorySize>>20)}
	}
	d := &directory{self: self, index: index{foldsCase: v.summary.Info.Features.Has(volume.FoldsCase)}}
	isFull := false
	d.parent, d.damage = v.format.Scan(self, func(name string, id volume.NodeID) bool {
		isFull = !d.add(name, id)
		return !isFull
	})
	if d.damage != nil && !IsDamage(d.damage) {
		return nil, d.damage
	}
	if isFull {
		d.damage = &volume.UnsupportedError{What: fmt.Sprintf("a directory of more than %d names, or %d MiB of them,", maxNames, maxNameBytes>>20)}
	}
	if ref == v.summary.Root {
		d.parent = ref.ID
	}
	return d, nil
}

func (v *opticalVolume) parentOf(d *directory) (volume.Attr, error) {
	attr, err := v.format.Attr(d.parent)
	if err == nil && attr.Type != volume.Directory {
		err = &volume.CorruptError{Structure: fmt.Sprint("directory ", d.self.FileID), Problem: "its parent is no directory"}
	}
	return attr, err
}

func (v *opticalVolume) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	d, err := v.directory(dir)
	switch {
	case err != nil:
		return volume.Attr{}, err
	case name == ".":
		return d.self, nil
	case name == "..":
		return v.parentOf(d)
	}
	if id, found := d.find(name); found {
		return v.format.Attr(id)
	}
	switch {
	case v.isTooLong(name):
		err = volume.ErrNameTooLong
	case d.damage != nil:
		err = d.damage
	default:
		err = volume.ErrNotExist
	}
	return volume.Attr{}, err
}

// isTooLong counts characters, which no format's unit makes fewer.
func (v *opticalVolume) isTooLong(name string) bool {
	return len([]rune(name)) > v.summary.Info.MaxNameLength
}

func (v *opticalVolume) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	d, err := v.directory(dir)
	if err != nil {
		return err
	}
	listing := cookie.Directory[int]{Self: d.self, Parent: d.self, Scan: d.scan}
	if from < 2 {
		// A damaged parent does not hide the entries.
		if parent, err := v.parentOf(d); err == nil {
			listing.Parent = parent
		} else if !IsDamage(err) {
			return err
		}
	}
	listing.Describe = func(i int, entry *volume.Entry) {
		id := d.entries[i].id
		entry.Name, entry.FileID = d.name(i), v.format.FileID(id)
		if detail == volume.WithAttrs {
			entry.Attr, entry.AttrErr = v.format.Attr(id)
		}
	}
	return v.cookies.List(listing, from, visit)
}

func (d *directory) scan(start *int, yield func(int) bool) error {
	i := 0
	if start != nil {
		i = *start
	}
	for ; i < len(d.entries); i++ {
		if !yield(i) {
			return nil
		}
	}
	return d.damage
}
