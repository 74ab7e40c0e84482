package adapter

import (
	"cmp"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/volume"
)

// ErrChanged means that a node's change time was not the one that [Node.SetAttr] was to expect.
var ErrChanged error = nfsstat.Error(nfs.NFSStatusNotSync)

// atEnd is the offset of an append.
const atEnd = -1

// Write puts all of p into a regular file, or none of it. A failure may leave a part of a long gap before it.
func (n Node) Write(caller *Caller, p []byte, off int64, stability Stability) (Change, error) {
	if off < 0 {
		return Change{After: n}, volume.ErrInvalid
	}
	return n.write(caller, p, off, stability)
}

func (n Node) write(caller *Caller, p []byte, off int64, stability Stability) (Change, error) {
	change := Change{After: n}
	err := n.export.update(caller, stability, func(t transaction) error {
		file, at := change.Before, off
		if at == atEnd {
			at = file.Attr.Size
		}
		if err := file.checkWriteData(caller); err != nil {
			return err
		}
		if err := t.Write(file.Attr.Ref, p, at); err != nil || len(p) == 0 {
			return err
		}
		return t.afterWrite(file)
	}, &change)
	if err == nil {
		n.export.bytesWritten.Add(uint64(len(p)))
	}
	return change, err
}

// afterWrite takes away the privileges that must not pass to new contents.
func (t transaction) afterWrite(file Node) error {
	if t.caller.keepsSetID() {
		return nil
	}
	if mode := file.withoutPrivilege(t.caller); mode != nil {
		return t.SetAttr(file.Attr.Ref, volume.Settings{Mode: mode})
	}
	return nil
}

// Commit makes every earlier write durable. It fails if any may have been lost.
func (n Node) Commit(caller *Caller) (Change, error) {
	// A volume that has turned read-only may still have writes to answer for.
	if n.export.writable == nil || caller.ReadOnly {
		return Change{After: n}, volume.ErrReadOnly
	}
	if err := n.export.writable.Sync(); err != nil {
		return Change{}, n.export.faults.note(err)
	}
	if n.export.faults.imageChanged() {
		return Change{}, volume.ErrStale
	}
	// Attributes from before the wait could be older than those of a reply that overtook this one.
	after, _ := n.nodeByRef(n.Attr.Ref)
	return Change{After: after}, nil
}

// SetAttr changes attributes. If ifChanged is not nil, it must equal the node's change time.
func (n Node) SetAttr(caller *Caller, settings volume.Settings, ifChanged *time.Time) (Change, error) {
	change, lengthening := Change{After: n}, false
	// While a long gap is filled this runs again after each step, and others have had their turn.
	err := n.export.update(caller, Stable, func(t transaction) error {
		before := change.Before.Attr
		if !lengthening {
			if ifChanged != nil && !ifChanged.Equal(before.Changed) {
				return ErrChanged
			}
			lengthening = settings.Size != nil && *settings.Size > before.Size
		}
		s := settings
		// This call came first, so what others have since written beyond its size stays.
		if lengthening && before.Size > *s.Size {
			s.Size = nil
		}
		return t.setAttr(change.Before, s)
	}, &change)
	return change, err
}

func (t transaction) setAttr(n Node, s volume.Settings) error {
	if n.Attr.Type == volume.Symlink {
		s.Mode = nil
	}
	if n.export.info.Features.Has(volume.Owners) {
		dropsPrivilege := n.withoutPrivilege(t.caller)
		if s.Mode != nil && dropsPrivilege != nil && n.precedesWrite(t.caller, *s.Mode) {
			s.Mode = nil
		} else if s.UID == nil && s.GID == nil && (s.Size == nil || t.caller.keepsSetID()) {
			dropsPrivilege = nil
		}
		if err := n.checkSettings(t.caller, s); err != nil {
			return err
		}
		if s.Mode != nil && !t.caller.maySetGID(*cmp.Or(s.GID, &n.Attr.GID)) {
			s.Mode = new(*s.Mode &^ volume.SetGID)
		}
		s.Mode = cmp.Or(t.limitFirstMode(n, s.Mode), dropsPrivilege)
	}
	return t.SetAttr(n.Attr.Ref, s)
}

// precedesWrite recognises how Linux's client clears a file's setuid and setgid bits itself, as the writer.
func (n Node) precedesWrite(caller *Caller, mode volume.Mode) bool {
	cleared := n.Attr.Mode ^ mode
	return n.Attr.Type == volume.Regular && !n.controlledBy(caller) && cleared != 0 &&
		cleared&^(n.Attr.Mode&(volume.SetUID|volume.SetGID)) == 0 && n.checkWriteData(caller) == nil
}

// checkSettings has the rules of chmod(2), chown(2), truncate(2) and utimensat(2).
func (n Node) checkSettings(caller *Caller, s volume.Settings) error {
	isChosen := func(t *time.Time) bool { return t != nil && !t.IsZero() }
	switch {
	case caller.isRoot():
		return nil
	case n.ownedBy(caller):
		if s.UID != nil && *s.UID != n.Attr.UID || s.GID != nil && *s.GID != n.Attr.GID && !caller.inGroup(*s.GID) {
			return volume.ErrPermission
		}
	case s.Mode != nil, s.UID != nil, s.GID != nil, isChosen(s.Accessed), isChosen(s.Modified):
		return volume.ErrPermission
	case s != volume.Settings{} && !n.grants(caller).Has(MayWrite):
		return volume.ErrAccess
	}
	return nil
}
