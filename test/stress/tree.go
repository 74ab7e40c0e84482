package stress

import (
	"cmp"
	"errors"
	"fmt"
	"path"

	"github.com/imgnfs/imgnfs/volume"
)

const ballast = "ballast"

// isFurniture picks the names that are on a volume before a run, and are left alone.
func isFurniture(path string) bool { return path == ballast || path == "lost+found" }

// facts are the attributes that the model predicts. What a format cannot store is zero.
type facts struct {
	ref    volume.Ref
	fileID volume.FileID
	kind   volume.Type
	mode   volume.Mode
	uid    volume.UID
	gid    volume.GID
	links  uint32
	target string
	device volume.Device
	xattrs xattrs
}

type entry struct {
	facts
	content content
	// modified is in seconds. The model has zero unless the time was last set by name.
	modified int64
}

// tree is everything below a directory, by path.
type tree map[string]entry

func readEntry(v volume.Volume, attr volume.Attr) (e entry, err error) {
	e.facts = facts{ref: attr.Ref, fileID: attr.FileID, kind: attr.Type, device: attr.Device}
	if e.modified = attr.Modified.Unix(); v.Info().Features.Has(volume.Owners) {
		e.mode, e.uid, e.gid = attr.Mode, attr.UID, attr.GID
	}
	if attr.Type != volume.Directory {
		e.links = attr.Links
	}
	if e.xattrs, err = readXattrs(v, attr.Ref); err != nil {
		return e, err
	}
	switch attr.Type {
	case volume.Regular:
		e.content, err = readContent(v, attr)
	case volume.Symlink:
		e.target, err = v.ReadLink(attr.Ref)
	default:
	}
	return e, err
}

func readTree(v volume.Volume, top volume.Ref) (tree, error) {
	all := tree{}
	return all, all.read(v, top, "")
}

func (all tree) read(v volume.Volume, dir volume.Ref, prefix string) error {
	var listed []volume.Entry
	err := v.List(dir, 0, volume.WithAttrs, func(e *volume.Entry) bool {
		if e.Name != "." && e.Name != ".." && !isFurniture(e.Name) {
			listed = append(listed, *e)
		}
		return true
	})
	if err != nil {
		return fmt.Errorf("listing %q: %w", prefix, err)
	}
	for _, e := range listed {
		name := path.Join(prefix, e.Name)
		found, err := v.Lookup(dir, e.Name)
		if _, twice := all[name]; twice || found.Ref != e.Attr.Ref || found.FileID != e.FileID {
			err = cmp.Or(err, errors.New("it is listed twice, or not as Lookup finds it"))
		}
		if err = cmp.Or(e.AttrErr, err); err == nil {
			all[name], err = readEntry(v, e.Attr)
		}
		if err == nil && e.Attr.Type == volume.Directory {
			if parent, err := v.Lookup(found.Ref, ".."); err != nil || parent.Ref != dir {
				return fmt.Errorf("%q: %w", name, cmp.Or(err, errors.New(`".." is not its parent`)))
			}
			err = all.read(v, found.Ref, name)
		}
		if err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
	}
	return nil
}

// matchAttributes compares all but the bytes of a file.
func (want entry) matchAttributes(got entry) error {
	switch {
	case got.facts != want.facts:
		return fmt.Errorf("got %+v, want %+v", got.facts, want.facts)
	case got.content.size != want.content.size:
		return fmt.Errorf("its size is %d, want %d", got.content.size, want.content.size)
	case want.modified != 0 && got.modified != want.modified:
		return fmt.Errorf("it was modified at %d, want %d", got.modified, want.modified)
	}
	return nil
}

func (all tree) matchMetadata(got tree) error {
	for name, e := range all {
		if _, ok := got[name]; !ok {
			return fmt.Errorf("%q is missing", name)
		}
		if err := e.matchAttributes(got[name]); err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
	}
	for name := range got {
		if _, ok := all[name]; !ok {
			return fmt.Errorf("%q should not be there", name)
		}
	}
	return nil
}

// window is the trees from the last acknowledged operation to the last that was begun.
type window []tree

// match is the promise: the metadata is exactly that of one tree, and each byte of a file is that
// file's own from any of them. Refs that the tree does not have are stale.
func (w window) match(v volume.Volume, top volume.Ref) error {
	got, err := readTree(v, top)
	if err != nil {
		return err
	}
	var mismatches []error
	versions := map[volume.Ref][]content{}
	for i, want := range w {
		if err := want.matchMetadata(got); err != nil {
			mismatches = append(mismatches, fmt.Errorf("acknowledged+%d: %w", i, err))
		}
		for _, e := range want {
			versions[e.ref] = append(versions[e.ref], e.content)
		}
	}
	if len(mismatches) == len(w) {
		return errors.Join(mismatches...)
	}
	live := map[volume.Ref]bool{}
	for name, e := range got {
		if err := e.content.explainedBy(versions[e.ref]); err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
		live[e.ref] = true
	}
	for ref := range versions {
		if attr, err := v.Attr(ref); live[ref] && (err != nil || attr.Ref != ref) || !live[ref] && !errors.Is(err, volume.ErrStale) {
			return fmt.Errorf("%+v, which is in the tree: %t, gives %+v: %w", ref, live[ref], attr, cmp.Or(err, errors.New("no error")))
		}
	}
	return nil
}
