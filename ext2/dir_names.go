package ext2

import (
	"cmp"
	"errors"

	"github.com/imgnfs/imgnfs/volume"
)

// uncountedLinks is the link count of a directory with more subdirectories than it can count.
const uncountedLinks = 1

// editDirectory is edit for a directory whose names are about to change.
func (e *editor) editDirectory(ref volume.Ref) (*dirtyInode, error) {
	d, err := e.edit(ref)
	if err == nil {
		err = d.open()
	}
	if err != nil {
		return nil, err
	}
	if has(d.inode.flags, inodeIndex) && !d.indexed() {
		return nil, d.indexDamage("the volume lacks the feature dir_index")
	}
	d.modify()
	return d, nil
}

// editChild is edit for the node that has a name, which it finds.
func (d *dirtyInode) editChild(want *nameQuery) (*dirtyInode, error) {
	n, err := d.search(want)
	if err != nil {
		return nil, err
	}
	if node := d.e.findDirty(n); node != nil {
		return nil, n.damage("it has names that make a loop")
	}
	in, err := d.e.inode(n)
	if err != nil {
		return nil, err
	}
	node, err := d.e.markTaggedInodeDirty(in)
	if err == nil && in.kind == volume.Directory {
		err = node.checkParent(d)
	}
	return node, err
}

// checkParent finds a directory with two names, before one of them is left pointing at nothing.
func (d *dirtyInode) checkParent(parent *dirtyInode) error {
	if err := d.loadLength(); err != nil {
		return err
	}
	n, err := d.parent()
	if err == nil && n != parent.inode.number {
		return d.damageAt(0, `its ".." is not the directory that names it`)
	}
	return err
}

func (d *dirtyInode) addSubdirectory() error {
	switch links := d.inode.links(); {
	case links == uncountedLinks:
	case uint32(links) < d.e.info.MaxLinks:
		d.setLinks(links + 1)
	case has(d.e.super.roCompat, roDirNlink) && d.indexed():
		d.setLinks(uncountedLinks)
	default:
		return volume.ErrTooManyLinks
	}
	return nil
}

func (d *dirtyInode) dropSubdirectory() {
	if links := d.inode.links(); links > 2 {
		d.setLinks(links - 1)
	}
}

// unlink follows the loss of a name in a parent.
func (d *dirtyInode) unlink(parent *dirtyInode) error {
	links := d.inode.links() - 1
	if d.inode.kind == volume.Directory {
		parent.dropSubdirectory()
		links = 0
	}
	d.touch()
	if d.setLinks(links); links > 0 {
		return nil
	}
	return d.deleteInode()
}

func (e *editor) Link(node, dir volume.Ref, name string) error {
	return e.change(func() error {
		d, err := e.edit(node)
		if err != nil {
			return err
		}
		if uint32(d.inode.links()) >= e.info.MaxLinks {
			return volume.ErrTooManyLinks
		}
		d.setLinks(d.inode.links() + 1)
		d.touch()
		parent, err := e.editDirectory(dir)
		if err == nil {
			err = parent.checkProject(&d.inode)
		}
		if err != nil {
			return err
		}
		return parent.addName(name, &d.inode)
	})
}

func (e *editor) Remove(dir volume.Ref, name string) error {
	return e.change(func() error {
		parent, node, err := e.detach(dir, name)
		if err != nil {
			return err
		}
		return node.unlink(parent)
	})
}

// detach takes a name out of a directory, and changes no count.
func (e *editor) detach(dir volume.Ref, name string) (parent, node *dirtyInode, err error) {
	if parent, err = e.editDirectory(dir); err != nil {
		return nil, nil, err
	}
	want := nameQuery{name: name}
	node, err = parent.editChild(&want)
	if err != nil {
		return nil, nil, err
	}
	return parent, node, parent.removeName(want.at, want.name)
}

// Rename takes the old name out first, so that on a full volume the new one can have its room.
func (e *editor) Rename(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) error {
	return e.change(func() error {
		to, err := e.editDirectory(toDir)
		if err != nil {
			return err
		}
		changesOnlyCase := fromDir == toDir && to.sameEntry(fromName, toName)
		from, node, err := e.detach(fromDir, fromName)
		if err == nil {
			err = to.checkProject(&node.inode)
		}
		if err != nil {
			return err
		}
		if node.touch(); changesOnlyCase {
			return to.addName(toName, &node.inode)
		}
		if err := to.putName(toName, &node.inode); err != nil || node.inode.kind != volume.Directory || from == to {
			return err
		}
		from.dropSubdirectory()
		return cmp.Or(to.addSubdirectory(), node.setParent(&to.inode))
	})
}

// putName adds a name, or takes it from the node that has it. As in Linux, its spelling then stays.
func (d *dirtyInode) putName(name string, node *inode) error {
	want := nameQuery{name: name}
	old, err := d.editChild(&want)
	if errors.Is(err, volume.ErrNotExist) {
		return d.addName(name, node)
	}
	if err == nil {
		err = d.setEntryInode(want.at, want.name, node)
	}
	if err != nil {
		return err
	}
	return old.unlink(d)
}
