package adapter

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// WholeNode describes a finished node for [Node.Put].
type WholeNode struct {
	Creation
	// Contents are for a regular file, and may be nil.
	Contents volume.Contents
	// LinkTo, unless it is zero, is the node that gets the name. The other fields are then unused.
	LinkTo Node
}

// Put gives a name in a directory to a finished node, in the place of anything but a directory. It is
// one transaction, so a failure or a crash leaves what was there. The volume is locked meanwhile.
func (n Node) Put(caller *Caller, name string, whole WholeNode) (Node, error) {
	if whole.LinkTo.export != nil && whole.LinkTo.export != n.export {
		return Node{}, volume.ErrCrossVolume
	}
	var made Node
	var unread error
	dir := Change{After: n}
	whole.Contents = asRefusal(whole.Contents, &unread)
	err := n.export.update(caller, Stable, func(t transaction) error {
		old, err := t.replaceable(dir.Before, name)
		switch made = old.node; {
		case err != nil:
			return err
		case !old.exists():
		case old.node.Attr.Type == volume.Directory:
			return volume.ErrIsDir
		case old.node.is(whole.LinkTo):
			return nil
		default:
			if err := t.Remove(n.Attr.Ref, old.name); err != nil {
				return err
			}
		}
		ref, err := t.putWhole(dir.Before, name, whole)
		if err == nil {
			made, err = t.nodeByRef(n, ref)
		}
		return err
	}, &dir)
	if err != nil {
		return Node{}, cmp.Or(unread, err)
	}
	return made, nil
}

func (t transaction) putWhole(dir Node, name string, whole WholeNode) (volume.Ref, error) {
	if ref := whole.LinkTo.Attr.Ref; whole.LinkTo.export != nil {
		return ref, t.Link(ref, dir.Attr.Ref, name)
	}
	if whole.Contents == nil {
		return t.create(dir, name, whole.Creation)
	}
	// Filling sets the times, so those that were asked for come after it.
	times := volume.Settings{Accessed: whole.Settings.Accessed, Modified: whole.Settings.Modified}
	whole.Settings.Accessed, whole.Settings.Modified = nil, nil
	ref, err := t.create(dir, name, whole.Creation)
	if err == nil {
		err = t.refill(ref, whole.Contents)
	}
	if err != nil {
		return ref, err
	}
	return ref, t.SetAttr(ref, times)
}

// Refill gives a regular file new contents, and then the settings, as one transaction like [Node.Put].
// It stays the same node, and loses only the privileges that a write would take from it.
func (n Node) Refill(caller *Caller, contents volume.Contents, settings volume.Settings) (Change, error) {
	var unread error
	change := Change{After: n}
	contents = asRefusal(contents, &unread)
	err := n.export.update(caller, Stable, func(t transaction) error {
		file := change.Before
		// Asking for the size that it has changes nothing but those privileges.
		if err := cmp.Or(file.checkWriteData(caller), t.setAttr(file, volume.Settings{Size: &file.Attr.Size})); err != nil {
			return err
		}
		err := t.refill(file.Attr.Ref, contents)
		if err == nil {
			file, err = t.nodeByRef(n, file.Attr.Ref)
		}
		if err != nil {
			return err
		}
		return t.setAttr(file, settings)
	}, &change)
	return change, cmp.Or(unread, err)
}

// asRefusal keeps an error of the contents' own aside, so that it is not taken for a fault of the volume.
func asRefusal(contents volume.Contents, own *error) volume.Contents {
	if contents == nil {
		return nil
	}
	return func(yield func(volume.Piece, error) bool) {
		for piece, err := range contents {
			if err != nil {
				*own, err = err, volume.ErrInvalid
			}
			if !yield(piece, err) {
				return
			}
		}
	}
}

func (t transaction) refill(file volume.Ref, contents volume.Contents) error {
	refiller, ok := t.Editor.(volume.Refiller)
	if !ok {
		return volume.ErrUnsupported
	}
	return refiller.Refill(file, contents)
}
