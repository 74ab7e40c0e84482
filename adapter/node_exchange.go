package adapter

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// Exchange swaps the nodes of a name in this directory and of another, in one transaction.
func (n Node) Exchange(caller *Caller, name string, otherDir Node, otherName string) (here, there Change, err error) {
	here, there = Change{After: n}, Change{After: otherDir}
	if otherDir.export != n.export {
		return here, there, volume.ErrCrossVolume
	}
	err = n.export.update(caller, Stable, func(t transaction) error {
		first, firstErr := t.removable(here.Before, name)
		second, secondErr := t.removable(there.Before, otherName)
		if err := cmp.Or(firstErr, secondErr); err != nil || first.node.is(second.node) {
			return err
		}
		if err := cmp.Or(t.checkMove(here.Before, first, there.Before, entry{}), t.checkMove(there.Before, second, here.Before, entry{})); err != nil {
			return err
		}
		aside, err := t.lookup(here.Before, temporaryName())
		for aside.exists() {
			aside, err = t.lookup(here.Before, temporaryName())
		}
		if err == nil {
			err = t.Rename(n.Attr.Ref, first.name, n.Attr.Ref, aside.name)
		}
		if err == nil {
			err = t.Rename(otherDir.Attr.Ref, second.name, n.Attr.Ref, first.name)
		}
		if err == nil {
			err = t.Rename(n.Attr.Ref, aside.name, otherDir.Attr.Ref, second.name)
		}
		return err
	}, &here, &there)
	return here, there, err
}
