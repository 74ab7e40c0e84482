package xfs

import (
	"strings"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

func (v *fileSystem) Lookup(ref volume.Ref, name string) (volume.Attr, error) {
	dir, err := v.directory(ref)
	var n layout.InodeNumber
	switch {
	case err != nil:
	case name == ".":
		return dir.attr, nil
	case name == "..":
		n, err = v.parent(dir)
	case len(name) > maxNameLength:
		err = volume.ErrNameTooLong
	default:
		n, err = v.findName(dir, name)
	}
	if err != nil {
		return volume.Attr{}, err
	}
	return v.attrOf(n)
}

// nameSearch prefers the exact name to the first that differs only in case.
type nameSearch struct {
	name string
	// folded is empty unless the volume ignores case.
	folded  string
	isFound bool
	found   layout.InodeNumber
}

// consider reports whether to look further.
func (s *nameSearch) consider(e layout.DirEntry) bool {
	isExact := string(e.Name) == s.name
	if isExact || !s.isFound && s.folded != "" && len(e.Name) == len(s.folded) && layout.FoldCase(string(e.Name)) == s.folded {
		s.isFound, s.found = true, e.Inode
	}
	return !isExact
}

func (v *fileSystem) findName(dir *inode, name string) (layout.InodeNumber, error) {
	s, hashed := nameSearch{name: name}, name
	if v.super.FoldsCase() {
		s.folded = layout.FoldCase(name)
		hashed = s.folded
	}
	var err error
	if dir.short == nil {
		err = v.searchIndex(dir, layout.HashName(hashed), &s)
	}
	// Older xfsprogs fold only ASCII for their hashes, unlike Linux.
	mayBeMisfiled := s.folded != "" && strings.ContainsFunc(name, func(r rune) bool { return r > 0x7F })
	if !s.isFound && (dir.short != nil || damage.IsOrMissing(err) || err == nil && mayBeMisfiled) {
		err = v.scanDirectory(dir, 0, func(e layout.DirEntry, _ volume.Cookie) bool { return s.consider(e) })
	}
	if s.isFound {
		return s.found, nil
	} else if err == nil {
		err = volume.ErrNotExist
	}
	return 0, err
}

func (v *fileSystem) searchIndex(dir *inode, hash layout.Hash, s *nameSearch) error {
	var entryErr error
	visit := func(_ []byte, indexed layout.HashEntry) bool {
		if indexed.Address() == 0 {
			return true
		}
		var e layout.DirEntry
		e, entryErr = v.entryAt(dir, indexed.Address())
		return entryErr == nil && s.consider(e)
	}
	if dir.attr.Size == 1<<v.dirBlockLog() {
		b, index, err := v.dataBlock(dir, 0)
		if err != nil {
			return err
		}
		if b.kind == layout.DirBlock {
			scanLeaf(nil, index, hash, hash, visit)
			return entryErr
		}
	}
	tree := hashTree{&dir.data, layout.DirIndexOffset >> v.super.BlockLog, 1 << v.super.DirBlockLog, directoryIndexKinds}
	if err := tree.scan(hash, hash, visit); err != nil {
		return err
	}
	return entryErr
}

func (v *fileSystem) entryAt(dir *inode, address int64) (layout.DirEntry, error) {
	b, _, err := v.dataBlock(dir, address>>v.dirBlockLog())
	if err != nil {
		return layout.DirEntry{}, err
	}
	if within := int(address & (1<<v.dirBlockLog() - 1)); within >= v.super.HeaderSize(b.kind) && within < len(b.data) {
		if e, _, ok := v.super.DataEntry(b.data[within:]); ok && e.Name != nil {
			return e, nil
		}
	}
	return layout.DirEntry{}, dir.damaged("its index leads to no entry")
}
