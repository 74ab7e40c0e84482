package adapter

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// Creation describes a node for [Node.Create].
type Creation struct {
	Type volume.Type
	// Settings are the first attributes. Only root can choose the owner.
	Settings volume.Settings
	// Umask is taken from the mode, unless the directory has a default ACL. That then limits the mode.
	Umask volume.Mode
	// Target is for a symbolic link, and Device for a device.
	Target string
	Device volume.Device

	// MayExist accepts a regular file that is there already. Of the settings it gets only the size.
	MayExist bool
	// Verifier accepts only a file that was made with the same one, and not changed since.
	Verifier *volume.Verifier
}

// Create adds a node to a directory, and returns it with the directory's change.
func (n Node) Create(caller *Caller, name string, c Creation) (Node, Change, error) {
	if n.export.startsWithLongGap(c) {
		return n.createThenLengthen(caller, name, c)
	}
	var made Node
	change := Change{After: n}
	err := n.export.updateFor(&made, caller, Stable, func(t transaction) error {
		found, err := t.lookup(change.Before, name)
		ref := found.node.Attr.Ref
		switch {
		case err != nil:
		case found.exists():
			err = t.reuse(found.node, c)
		default:
			ref, err = t.create(change.Before, name, c)
		}
		if err == nil {
			made, err = t.nodeByRef(n, ref)
		}
		return err
	}, &change)
	if err != nil {
		return Node{}, change, err
	}
	return made, change, nil
}

func (t transaction) reuse(existing Node, c Creation) error {
	if existing.Attr.Type != volume.Regular || c.Type != volume.Regular {
		return volume.ErrExist
	}
	if c.MayExist {
		return t.setAttr(existing, volume.Settings{Size: c.Settings.Size})
	}
	if stored, ok := t.Verifier(existing.Attr.Ref); ok && c.Verifier != nil && stored == *c.Verifier {
		return nil
	}
	return volume.ErrExist
}

func (t transaction) create(dir Node, name string, c Creation) (volume.Ref, error) {
	if err := dir.checkDirectory(t.caller, MayWrite|MayExecute); err != nil {
		return volume.Ref{}, err
	}
	if c.isDevice() && !t.caller.isRoot() {
		return volume.Ref{}, volume.ErrPermission
	}
	attr, err := t.createUnder(dir, name, c)
	rest := volume.Settings{Accessed: c.Settings.Accessed, Modified: c.Settings.Modified}
	if size := c.Settings.Size; size != nil && *size != 0 && c.Type == volume.Regular {
		rest.Size = size
	}
	if err == nil && rest != (volume.Settings{}) {
		err = t.SetAttr(attr.Ref, rest)
	}
	return attr.Ref, err
}

func (c Creation) newNode(caller *Caller, dir Node) volume.NewNode {
	node := volume.NewNode{Type: c.Type, Mode: c.mode(), Target: c.Target, Device: c.Device, Verifier: c.Verifier}
	node.UID, node.GID = c.firstOwner(caller, dir)
	if dir.Attr.Mode&volume.SetGID != 0 {
		node.GID = dir.Attr.GID
	}
	if caller.isRoot() {
		node.UID, node.GID = *cmp.Or(c.Settings.UID, &node.UID), *cmp.Or(c.Settings.GID, &node.GID)
	} else if node.Mode&groupExecute != 0 && !caller.inGroup(node.GID) {
		node.Mode &^= volume.SetGID
	}
	if c.Type == volume.Directory {
		node.Mode = node.Mode&^(volume.SetUID|volume.SetGID) | dir.Attr.Mode&volume.SetGID
	}
	return node
}

func (c Creation) isDevice() bool { return c.Type == volume.BlockDevice || c.Type == volume.CharDevice }

// firstOwner is the caller, but see [Caller.RealUID].
func (c Creation) firstOwner(caller *Caller, dir Node) (volume.UID, volume.GID) {
	if !caller.isRoot() || caller.RealUID == 0 {
		return caller.UID, caller.GID
	}
	asRealUser := *caller
	asRealUser.UID = caller.RealUID
	if c.isDevice() || dir.checkDirectory(&asRealUser, MayWrite|MayExecute) != nil {
		return dir.Attr.UID, dir.Attr.GID
	}
	return asRealUser.UID, asRealUser.GID
}

func (c Creation) mode() volume.Mode {
	switch {
	case c.Type == volume.Symlink:
		return 0o777
	case c.Settings.Mode != nil:
		return *c.Settings.Mode
	case c.Verifier != nil:
		// The client sets the real mode next.
		return 0o600
	case c.Type == volume.Directory:
		return 0o777
	}
	return 0o666
}

// Link gives the node another name, and returns its change and the directory's.
func (n Node) Link(caller *Caller, dir Node, name string) (linked, parent Change, err error) {
	linked, parent = Change{After: n}, Change{After: dir}
	if dir.export != n.export {
		return linked, parent, volume.ErrCrossVolume
	}
	err = n.export.update(caller, Stable, func(t transaction) error {
		found, err := t.lookup(parent.Before, name)
		if err == nil && !found.exists() {
			err = parent.Before.checkDirectory(caller, MayWrite|MayExecute)
		}
		if err != nil {
			return err
		}
		return t.Link(n.Attr.Ref, dir.Attr.Ref, found.name)
	}, &linked, &parent)
	return linked, parent, err
}

// Remove takes a name that is not a directory's out of a directory.
func (n Node) Remove(caller *Caller, name string) (Change, error) {
	return n.remove(caller, name, false)
}

// RemoveDir takes an empty directory out of a directory.
func (n Node) RemoveDir(caller *Caller, name string) (Change, error) {
	return n.remove(caller, name, true)
}

func (n Node) remove(caller *Caller, name string, wantDir bool) (Change, error) {
	change := Change{After: n}
	err := n.export.update(caller, Stable, func(t transaction) error {
		found, err := t.removable(change.Before, name)
		switch isDir := found.node.Attr.Type == volume.Directory; {
		case err != nil:
			return err
		case isDir && !wantDir:
			return volume.ErrIsDir
		case !isDir && wantDir:
			return volume.ErrNotDir
		}
		return t.Remove(n.Attr.Ref, found.name)
	}, &change)
	return change, err
}

// removable finds a name, and checks that the caller may take it away.
func (t transaction) removable(dir Node, name string) (entry, error) {
	found, err := t.lookup(dir, name)
	if err == nil && !found.exists() {
		err = volume.ErrNotExist
	}
	return found, cmp.Or(err, t.checkDelete(dir, found))
}

// replaceable is removable for a name that may be free.
func (t transaction) replaceable(dir Node, name string) (entry, error) {
	found, err := t.lookup(dir, name)
	return found, cmp.Or(err, t.checkDelete(dir, found))
}

func (t transaction) checkDelete(dir Node, e entry) error {
	if err := dir.checkDirectory(t.caller, MayWrite|MayExecute); err != nil || !e.exists() {
		return err
	}
	return dir.checkUnlink(t.caller, e.node)
}

// Rename moves a name from this directory to another, or to the same, replacing what is there.
func (n Node) Rename(caller *Caller, name string, toDir Node, toName string) (from, to Change, err error) {
	from, to = Change{After: n}, Change{After: toDir}
	if toDir.export != n.export {
		return from, to, volume.ErrCrossVolume
	}
	err = n.export.update(caller, Stable, func(t transaction) error {
		source, sourceErr := t.lookup(from.Before, name)
		target, targetErr := t.lookup(to.Before, toName)
		if err := cmp.Or(sourceErr, targetErr); err != nil {
			return err
		}
		switch err := t.checkMove(from.Before, source, to.Before, target); {
		case err != nil && source.exists() && source.node.is(target.node):
			// Two names of one node need no rights, as nothing is to change.
			return nil
		case err != nil:
			return err
		case n.is(toDir) && target.name == source.name && toName != name:
			// It is another spelling of the source's own name, so that is what is wanted.
			target.name = toName
		}
		return t.Rename(n.Attr.Ref, source.name, toDir.Attr.Ref, target.name)
	}, &from, &to)
	return from, to, err
}

// checkMove refuses in the order of Linux's rename(2).
func (t transaction) checkMove(from Node, source entry, to Node, target entry) error {
	if !source.exists() {
		return volume.ErrNotExist
	}
	err := cmp.Or(t.checkDelete(from, source), t.checkDelete(to, target))
	// A move changes a directory's "..". The editor's refusal to replace another kind of node comes first.
	moved := source.node.Attr.Type == volume.Directory && !from.is(to) && (!target.exists() || target.node.Attr.Type == volume.Directory)
	if err == nil && moved && !source.node.grants(t.caller).Has(MayWrite) {
		return volume.ErrAccess
	}
	return err
}
