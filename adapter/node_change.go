package adapter

import (
	"errors"

	"github.com/imgnfs/imgnfs/volume"
)

// Change is a node just before and just after an operation, with nothing else between the two. After
// a failure Before is zero, and After is the node as it was last seen, or zero.
type Change struct {
	Before, After Node
}

// Stability says whether a write must be durable before it returns.
type Stability bool

// An unstable write is made durable by [Node.Commit], or within seconds.
const (
	Stable   Stability = true
	Unstable Stability = false
)

// transaction is a change under way, for one caller.
type transaction struct {
	volume.Editor
	export *Export
	caller *Caller
}

func (x *Export) checkWritable(caller *Caller) error {
	if caller.ReadOnly || !x.Writable() {
		return x.faults.note(volume.ErrReadOnly)
	}
	if x.faults.imageChanged() {
		return volume.ErrStale
	}
	return nil
}

// update runs work in a transaction. Each change names a node as its After, gets its Before as the
// transaction starts, and a new After as it ends.
func (x *Export) update(caller *Caller, stability Stability, work func(transaction) error, changes ...*Change) error {
	var subject *Node
	if len(changes) > 0 {
		subject = &changes[0].After
	}
	return x.updateFor(subject, caller, stability, work, changes...)
}

// updateFor is update with the node that a receipt is to name, as it is when the transaction ends.
func (x *Export) updateFor(subject *Node, caller *Caller, stability Stability, work func(transaction) error, changes ...*Change) error {
	if err := x.checkWritable(caller); err != nil {
		return err
	}
	how := volume.Transaction{
		Unstable: caller.Unstable || stability == Unstable, BeforeFlush: caller.BeforeFlush, Unlinked: reportUnlinked(caller, changes),
		UID: caller.UID, GID: caller.GID, Groups: caller.Groups, BeforeFill: caller.beforeFill(),
	}
	err := x.writable.Update(how, func(editor volume.Editor) (err error) {
		t := transaction{editor, x, caller}
		for _, c := range changes {
			if c.Before, err = t.nodeByRef(c.After, c.After.Attr.Ref); err != nil {
				return err
			}
		}
		if err := work(t); err != nil {
			return err
		}
		for _, c := range changes {
			if c.After, err = t.nodeByRef(c.Before, c.Before.Attr.Ref); err != nil {
				return err
			}
		}
		return t.addReceipt(subject)
	})
	for _, c := range changes {
		if err != nil {
			*c = Change{After: c.Before}
		}
	}
	return x.faults.note(err)
}

// nodeByRef is how a transaction finds a node. The rights on any other may wait for the volume's lock.
func (t transaction) nodeByRef(n Node, ref volume.Ref) (Node, error) {
	n, err := n.wrap(t.Attr(ref))
	return t.withAccessACL(n), err
}

// entry is a name in a directory that is being changed. Its node is zero if the name is free.
type entry struct {
	// name is as the volume stores it.
	name string
	node Node
}

func (e entry) exists() bool { return e.node.export != nil }

func (t transaction) lookup(dir Node, name string) (entry, error) {
	if err := dir.checkDirectory(t.caller, MayExecute); err != nil {
		return entry{}, err
	}
	stored, attr, err := dir.findStored(t, t.caller, name)
	if errors.Is(err, volume.ErrNotExist) {
		return entry{name: name}, nil
	}
	node, err := dir.wrap(attr, err)
	return entry{stored, t.withAccessACL(node)}, err
}
