package writable

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxDepth ends a climb through ".." on a damaged volume.
	maxDepth   = 1 << 16
	restricted = volume.Immutable | volume.AppendOnly
)

func isDot(name string) bool { return name == "." || name == ".." }

// dirEntry is a name in a directory. The node's Type is zero if there is none.
type dirEntry struct {
	dir, node volume.Attr
}

func (p dirEntry) exists() bool { return p.node.Type != 0 }

func (e *editor) find(dir volume.Ref, name string) (p dirEntry, err error) {
	if p.dir, err = e.Attr(dir); err != nil {
		return p, err
	}
	if p.dir.Type == volume.Directory && (name == "" || strings.ContainsAny(name, "/\x00")) {
		return p, volume.ErrInvalid
	}
	switch node, err := e.Lookup(dir, name); {
	case err == nil:
		p.node = node
	case errors.Is(err, errHidden):
		return p, volume.ErrInvalid
	case !errors.Is(err, volume.ErrNotExist):
		return p, err
	}
	return p, nil
}

// checkAddable checks that a name can be added, and returns the directory.
func (e *editor) checkAddable(dir volume.Ref, name string) (volume.Attr, error) {
	p, err := e.find(dir, name)
	switch {
	case err != nil:
	case p.exists():
		err = volume.ErrExist
	case p.dir.Flags&volume.Immutable != 0:
		err = volume.ErrPermission
	}
	return p.dir, err
}

// checkRemovable checks that a name can be taken away.
func (e *editor) checkRemovable(dir volume.Ref, name string) (dirEntry, error) {
	p, err := e.find(dir, name)
	switch {
	case err != nil:
	case isDot(name):
		err = volume.ErrInvalid
	case !p.exists():
		err = volume.ErrNotExist
	case (p.dir.Flags|p.node.Flags)&restricted != 0:
		err = volume.ErrPermission
	}
	return p, err
}

func (e *editor) checkEmpty(node volume.Attr) error {
	if node.Type != volume.Directory {
		return nil
	}
	var refusal error
	err := e.List(node.Ref, 0, volume.NamesOnly, func(entry *volume.Entry) bool {
		if !isDot(entry.Name) {
			refusal = volume.ErrNotEmpty
		}
		return refusal == nil
	})
	if engine, ok := e.v.engine.(emptyChecker); ok && errors.Is(err, volume.ErrAccess) {
		return e.v.haltOnDamage(engine.CheckEmpty(node.Ref))
	}
	return cmp.Or(err, refusal)
}

func (e *editor) checkKind(node volume.NewNode) error {
	features := e.v.opened.Features
	switch node.Type {
	case volume.Regular, volume.Directory:
	case volume.Symlink:
		if !features.Has(volume.Symlinks) {
			return volume.ErrUnsupported
		}
		if node.Target == "" || strings.Contains(node.Target, "\x00") {
			return volume.ErrInvalid
		}
	case volume.BlockDevice, volume.CharDevice, volume.FIFO, volume.Socket:
		if !features.Has(volume.Owners) {
			return volume.ErrUnsupported
		}
	default:
		return volume.ErrInvalid
	}
	return nil
}

func (e *editor) Create(dir volume.Ref, name string, node volume.NewNode) (volume.Attr, error) {
	parent, err := e.checkAddable(dir, name)
	if err := cmp.Or(err, e.checkKind(node)); err != nil {
		return volume.Attr{}, err
	}
	node.Mode &= volume.ModeMask
	attr, err := e.createInheriting(parent, name, node)
	if err != nil {
		return volume.Attr{}, err
	}
	e.modify(dir)
	e.modify(attr.Ref)
	if node.Verifier != nil {
		e.v.verifiers.set(e.tx, attr.Ref, *node.Verifier, e.v.now)
	}
	return e.withFineTimes(attr, nil)
}

func (e *editor) Link(node, dir volume.Ref, name string) error {
	attr, err := e.Attr(node)
	_, nameErr := e.checkAddable(dir, name)
	switch err = cmp.Or(err, nameErr); {
	case err != nil:
		return err
	case e.v.unlinked.has(&attr):
		return e.relink(attr, dir, name)
	case !e.v.opened.Features.Has(volume.HardLinks):
		return volume.ErrUnsupported
	case attr.Type == volume.Directory, attr.Flags&restricted != 0:
		return volume.ErrPermission
	}
	e.touch(node)
	e.modify(dir)
	return e.recordErr(e.engine.Link(node, dir, name))
}

func (e *editor) Remove(dir volume.Ref, name string) error {
	p, err := e.checkRemovable(dir, name)
	if err == nil {
		err = e.checkEmpty(p.node)
	}
	if err != nil {
		return err
	}
	if kept, err := e.unlink(p, name); kept || err != nil {
		return err
	}
	return e.recordErr(e.engine.Remove(dir, name))
}

// unlink comes before the engine takes a name away. It reports true if it has done that itself, to keep the file.
func (e *editor) unlink(p dirEntry, name string) (kept bool, err error) {
	e.modify(p.dir.Ref)
	if p.node.Type != volume.Directory && p.node.Links > 1 {
		e.touch(p.node.Ref)
	}
	e.v.verifiers.clear(e.tx, p.node.Ref)
	return e.keep(p, name)
}

func (e *editor) Rename(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) error {
	from, err := e.checkRemovable(fromDir, fromName)
	if err != nil {
		return err
	}
	to, err := e.find(toDir, toName)
	itself := to.exists() && to.node.Ref == from.node.Ref
	switch {
	case err != nil:
		return err
	case isDot(toName):
		return volume.ErrInvalid
	// Two links to one file both stay. Where case is folded, the two names are one entry.
	case itself && !e.changesOnlyCase(fromDir, fromName, toDir, toName):
		return nil
	case to.dir.Flags&volume.Immutable != 0:
		return volume.ErrPermission
	}
	if from.node.Type == volume.Directory && fromDir != toDir {
		err = e.checkNotAncestor(from.node.Ref, toDir)
	}
	if err == nil && to.exists() && !itself {
		if err = e.checkReplaceable(to, from.node); err == nil {
			_, err = e.unlink(to, toName)
		}
	}
	if err != nil {
		return err
	}
	e.modify(fromDir)
	e.modify(toDir)
	e.touch(from.node.Ref)
	return e.recordErr(e.engine.Rename(fromDir, fromName, toDir, toName))
}

func (e *editor) checkReplaceable(old dirEntry, by volume.Attr) error {
	switch {
	case (old.dir.Flags|old.node.Flags)&restricted != 0:
		return volume.ErrPermission
	case by.Type == volume.Directory && old.node.Type != volume.Directory:
		return volume.ErrNotDir
	case by.Type != volume.Directory && old.node.Type == volume.Directory:
		return volume.ErrIsDir
	}
	return e.checkEmpty(old.node)
}

// checkNotAncestor refuses to move a directory into itself.
func (e *editor) checkNotAncestor(moved, target volume.Ref) error {
	for range maxDepth {
		switch target {
		case moved:
			return volume.ErrInvalid
		case e.Root():
			return nil
		}
		parent, err := e.Lookup(target, "..")
		if err != nil {
			return err
		}
		target = parent.Ref
	}
	return &volume.CorruptError{Structure: fmt.Sprintf("directory %d", target.ID), Problem: `its ".." never leads to the root`}
}
