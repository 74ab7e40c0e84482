package writable

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// errHidden is for a name that leads to nothing, and yet is not free.
var errHidden = fmt.Errorf("%w", volume.ErrNotExist)

// hiding says how a transaction keeps unlinked files. Removing a name must work on a full volume, so each
// way that the engine refuses gives way to the next.
type hiding uint8

const (
	// underFullName takes one slot on FAT, as "~XXXXXXX.UNL" is a short name.
	underFullName hiding = iota
	// underTinyName fits in the room that any name leaves, on ext too.
	underTinyName
	notAtAll
)

func (h hiding) newName() string {
	if h == underTinyName {
		return "~" + rand.Text()[:3]
	}
	return "~" + rand.Text()[:7] + ".UNL"
}

// has reports whether a node is one of the files.
func (u unlinkedFiles) has(node *volume.Attr) bool {
	if len(u) == 0 {
		return false
	}
	file, ok := u[node.FileID]
	return ok && file.ref == node.Ref
}

// hides reports whether a name is the hidden one of a file.
func (u unlinkedFiles) hides(id volume.FileID, name string) bool {
	if len(u) == 0 {
		return false
	}
	file, ok := u[id]
	return ok && strings.EqualFold(file.name, name)
}

// keep is called before a node loses a name. It reports whether it has taken that name away itself.
func (e *editor) keep(p dirEntry, name string) (bool, error) {
	if p.node.Type == volume.Directory {
		if err := e.moveUnlinkedUp(p); err != nil {
			return false, err
		}
	} else if p.node.Links > 1 {
		return false, nil
	}
	if !e.keepsUnlinked {
		return false, nil
	}
	p.node.Links = 0
	e.unlinkedNodes = append(e.unlinkedNodes, p.node)
	if p.node.Type == volume.Directory || e.hiding == notAtAll {
		return false, nil
	}
	e.touch(p.node.Ref)
	return true, e.hide(p.node.FileID, unlinkedFile{p.node.Ref, p.dir.Ref, name}, p.dir.Ref)
}

// hide moves a file from where it is to a new hidden name in a directory.
func (e *editor) hide(id volume.FileID, from unlinkedFile, dir volume.Ref) error {
	to := unlinkedFile{ref: from.ref, dir: dir}
	for {
		to.name = e.hiding.newName()
		if _, err := e.v.engine.Lookup(dir, to.name); errors.Is(err, volume.ErrNotExist) {
			break
		} else if err != nil {
			return err
		}
	}
	e.hid = true
	e.v.unlinked.set(e.tx, id, to)
	return e.recordErr(e.engine.Rename(from.dir, from.name, to.dir, to.name))
}

// mayHaveFailedToHide reports whether the engine refused a transaction that hid a file. The editor may be nil.
func (e *editor) mayHaveFailedToHide() bool {
	return e != nil && e.hid && errors.As(e.engineErr, new(volume.Error))
}

// moveUnlinkedUp empties a directory that is about to go.
func (e *editor) moveUnlinkedUp(p dirEntry) error {
	for id, file := range e.v.unlinked {
		if file.dir != p.node.Ref {
			continue
		}
		found, err := e.isInPlace(file)
		if err == nil && found && e.hiding != notAtAll {
			err = e.hide(id, file, p.dir.Ref)
		} else if err == nil {
			err = e.discard(id)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// isInPlace is false if a release that did not know the note has moved or removed the file.
func (e *editor) isInPlace(file unlinkedFile) (bool, error) {
	found, err := e.v.engine.Lookup(file.dir, file.name)
	if errors.Is(err, volume.ErrNotExist) || errors.Is(err, volume.ErrStale) {
		return false, nil
	}
	return found.Ref == file.ref, err
}

// Discard implements [volume.Discarder].
func (e *editor) Discard(file volume.Ref) error {
	attr, err := e.Attr(file)
	if errors.Is(err, volume.ErrStale) {
		return nil
	}
	if err != nil || !e.v.unlinked.has(&attr) {
		return err
	}
	return e.discard(attr.FileID)
}

func (e *editor) discard(id volume.FileID) error {
	file := e.v.unlinked[id]
	e.v.unlinked.clear(e.tx, id)
	if found, err := e.isInPlace(file); err != nil || !found {
		return err
	}
	return e.keepingTime(file.dir, func() error { return e.engine.Remove(file.dir, file.name) })
}

// relink gives an unlinked file a name that is known to be free.
func (e *editor) relink(node volume.Attr, dir volume.Ref, name string) error {
	file := e.v.unlinked[node.FileID]
	e.v.unlinked.clear(e.tx, node.FileID)
	e.touch(node.Ref)
	e.modify(dir)
	move := func() error { return e.engine.Rename(file.dir, file.name, dir, name) }
	if dir == file.dir {
		return e.recordErr(move())
	}
	return e.keepingTime(file.dir, move)
}

// keepingTime makes a change to a directory that nobody can see, and that must not seem to modify it.
func (e *editor) keepingTime(dir volume.Ref, change func() error) error {
	before, err := e.v.engine.Attr(dir)
	if err == nil {
		err = change()
	}
	if err == nil {
		err = e.engine.SetAttr(dir, volume.Settings{Modified: &before.Modified})
	}
	return e.recordErr(err)
}

// discardUnlinked frees the files that a crash or a caller has left. One that cannot be freed keeps its note,
// and damage or failed I/O halts the volume as in any change.
func (v *fileSystem) discardUnlinked() {
	v.state.RLock()
	ids := slices.Sorted(maps.Keys(v.unlinked))
	v.state.RUnlock()
	for _, id := range ids {
		if !v.Writable() {
			break
		}
		_ = v.Update(volume.Transaction{Unstable: true}, func(e volume.Editor) error { return e.(*editor).discard(id) })
	}
}
