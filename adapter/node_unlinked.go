package adapter

import (
	"crypto/rand"
	"errors"

	"github.com/imgnfs/imgnfs/volume"
)

// reportUnlinked makes a transaction's callback from the caller's. Nodes get the numbering of a change.
func reportUnlinked(caller *Caller, changes []*Change) func(volume.Attr) {
	if caller.Unlinked == nil || len(changes) == 0 {
		return nil
	}
	like, report := changes[0].After, caller.Unlinked
	return func(attr volume.Attr) {
		node, _ := like.wrap(attr, nil)
		report(node)
	}
}

// CreateUnlinked makes a regular file that has no name, as O_TMPFILE does in this directory. The caller must
// have [Caller.Unlinked], which is told of it.
func (n Node) CreateUnlinked(caller *Caller, c Creation) (made Node, err error) {
	if caller.Unlinked == nil || c.Type != volume.Regular {
		return Node{}, volume.ErrInvalid
	}
	change := Change{After: n}
	err = n.export.update(caller, Stable, func(t transaction) error {
		name := temporaryName()
		ref, err := t.create(change.Before, name, c)
		if err == nil {
			err = t.Remove(n.Attr.Ref, name)
		}
		if err == nil {
			made, err = t.nodeByRef(n, ref)
		}
		if errors.Is(err, volume.ErrStale) {
			return volume.ErrNoSpace // The volume could not keep it.
		}
		return err
	}, &change)
	if err != nil {
		return Node{}, err
	}
	return made, nil
}

// temporaryName is for a name that does not outlive its transaction.
func temporaryName() string { return "~" + rand.Text()[:7] + ".TMP" }

// Discard frees a file that was kept for [Caller.Unlinked]. It leaves any other node alone.
func (n Node) Discard(caller *Caller) error {
	return n.export.update(caller, Stable, func(t transaction) error {
		if discarder, ok := t.Editor.(volume.Discarder); ok {
			return discarder.Discard(n.Attr.Ref)
		}
		return nil
	})
}
