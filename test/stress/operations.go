package stress

import (
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// operation is one change, to the volume and to the model.
type operation struct {
	text string
	// refusals are the errors that apply. With none, it must succeed if there is space.
	refusals []error
	// space is how many bytes of data it may need. grows is the directory that may need a slot.
	space int64
	grows *node
	edit  func(volume.Editor) error
	apply func()
}

func (o *operation) refuseIf(applies bool, err error) {
	if applies {
		o.refusals = append(o.refusals, err)
	}
}

func (w *worker) nextOperation() operation {
	file, crowded := w.pick(volume.Regular), len(w.nodes) > w.maxNodes
	switch n := w.random.IntN(100); {
	case n < 25 && !crowded || file == nil:
		return w.create()
	case w.favoursXattrs && w.random.IntN(3) > 0:
		return w.setXattr()
	case n < 33:
		return w.remove()
	case n < 47:
		return w.rename()
	case n < 51 && w.features.Has(volume.HardLinks):
		return w.link()
	case n < 57:
		return w.setAttr()
	case n < 69:
		return w.resize(file)
	case n < 82 && w.features.Has(volume.Xattrs):
		return w.setXattr()
	}
	return w.write(file)
}

func (w *worker) create() operation {
	dir, spec := w.pickDir(), w.newNode()
	name := w.newName(dir)
	var attr volume.Attr
	o := operation{text: fmt.Sprintf("create %q of type %d in %d", name, spec.Type, dir.fileID), grows: dir}
	o.refuseIf(w.find(dir, name).node != nil, volume.ErrExist)
	o.edit = func(e volume.Editor) (err error) {
		attr, err = e.Create(dir.ref, name, spec)
		return err
	}
	o.apply = func() {
		n := new(node)
		n.facts = facts{ref: attr.Ref, fileID: attr.FileID, kind: spec.Type, target: spec.Target, device: spec.Device}
		if w.features.Has(volume.Owners) {
			n.mode, n.uid, n.gid = spec.Mode, spec.UID, spec.GID
		}
		n.inherit(dir)
		w.nodes = append(w.nodes, n)
		w.attach(dir, name, n)
	}
	return o
}

func (w *worker) link() operation {
	n, dir := w.pick(0), w.pickDir()
	name := w.newName(dir)
	o := operation{text: fmt.Sprintf("link %d as %q in %d", n.fileID, name, dir.fileID), grows: dir}
	o.refuseIf(w.find(dir, name).node != nil, volume.ErrExist)
	o.refuseIf(n.kind == volume.Directory, volume.ErrPermission)
	o.edit = func(e volume.Editor) error { return e.Link(n.ref, dir.ref, name) }
	o.apply = func() { w.attach(dir, name, n) }
	return o
}

func (w *worker) remove() operation {
	dir, name := w.pickName()
	old := w.find(dir, name)
	o := operation{text: fmt.Sprintf("remove %q from %d", name, dir.fileID)}
	o.refuseIf(old.node == nil, volume.ErrNotExist)
	o.refuseIf(old.node != nil && len(old.node.names) > 0, volume.ErrNotEmpty)
	o.edit = func(e volume.Editor) error { return e.Remove(dir.ref, name) }
	o.apply = func() {
		w.excuse(dir, old.name)
		w.unlink(dir, name)
	}
	return o
}

func (w *worker) rename() operation {
	fromDir, fromName := w.pickName()
	toDir := oneOf(w, fromDir, w.pickDir())
	toName := oneOf(w, w.newName(toDir), w.newName(toDir), w.anyName(toDir), flipCase(fromName))
	from, to := w.find(fromDir, fromName), w.find(toDir, toName)
	replaces := to.node != nil && to.node != from.node
	if replaces {
		// Systems differ on whose spelling stays.
		toName = to.name
	}
	o := operation{text: fmt.Sprintf("rename %q in %d to %q in %d", fromName, fromDir.fileID, toName, toDir.fileID), grows: toDir}
	o.refuseIf(from.node == nil, volume.ErrNotExist)
	if from.node != nil {
		isDir := from.node.kind == volume.Directory
		o.refuseIf(toDir.isWithin(from.node), volume.ErrInvalid)
		o.refuseIf(replaces && isDir && to.node.kind != volume.Directory, volume.ErrNotDir)
		o.refuseIf(replaces && !isDir && to.node.kind == volume.Directory, volume.ErrIsDir)
		o.refuseIf(replaces && len(to.node.names) > 0, volume.ErrNotEmpty)
	}
	o.edit = func(e volume.Editor) error { return e.Rename(fromDir.ref, fromName, toDir.ref, toName) }
	o.apply = func() {
		if to.node == from.node && (fromName == toName || fromDir != toDir || from.name != to.name) {
			return
		}
		if w.excuse(fromDir, from.name); replaces {
			w.unlink(toDir, toName)
		}
		w.attach(toDir, toName, w.detach(fromDir, fromName))
	}
	return o
}

func (w *worker) setAttr() operation {
	n, spec := w.pick(0), w.newNode()
	// An even second in this century fits every format.
	when := time.Unix(1_000_000_000+2*w.random.Int64N(300_000_000), 0)
	settings := volume.Settings{Modified: &when, Accessed: oneOf(w, nil, &when)}
	owned := w.features.Has(volume.Owners) && n.kind != volume.Symlink
	if owned {
		settings.Mode, settings.UID, settings.GID = &spec.Mode, &spec.UID, &spec.GID
	}
	return operation{
		text: fmt.Sprintf("set the attributes of %d, modified at %d", n.fileID, when.Unix()),
		edit: func(e volume.Editor) error { return e.SetAttr(n.ref, settings) },
		apply: func() {
			if n.modified = when.Unix(); owned {
				n.uid, n.gid = spec.UID, spec.GID
				n.setMode(spec.Mode)
				n.dropCapability()
			}
		},
	}
}

func (w *worker) resize(file *node) operation {
	size := oneOf(w, 0, w.offsetIn(file), w.offsetIn(file), w.random.Int64N(file.content.size+1))
	return operation{
		text:  fmt.Sprintf("resize %d from %d to %d", file.fileID, file.content.size, size),
		space: w.gap(file, size),
		edit:  func(e volume.Editor) error { return e.SetAttr(file.ref, volume.Settings{Size: &size}) },
		apply: func() {
			if file.dropCapability(); size != file.content.size {
				file.content, file.modified = file.content.resized(size), 0
			}
		},
	}
}

func (w *worker) write(file *node) operation {
	off, data := w.offsetIn(file), make([]byte, w.length())
	if w.random.IntN(25) == 0 {
		// More than a record of the log carries.
		data = make([]byte, 130<<10)
	}
	_, _ = w.bytes.Read(data)
	return operation{
		text:  fmt.Sprintf("write %d bytes at %d of %d, whose size is %d", len(data), off, file.fileID, file.content.size),
		space: w.gap(file, off) + int64(len(data)),
		edit:  func(e volume.Editor) error { return e.Write(file.ref, data, off) },
		apply: func() {
			file.content, file.modified = file.content.written(data, off), 0
			file.dropCapability()
		},
	}
}

func (w *worker) gap(file *node, end int64) int64 {
	if w.sparse {
		return 0
	}
	return max(0, end-file.content.size)
}
