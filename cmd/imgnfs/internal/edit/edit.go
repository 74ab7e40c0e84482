// Package edit is rm, mkdir, mv, ln, chmod and chown for the paths in an image. Each does what its namesake in
// GNU coreutils does for root, in a chroot of the path's own volume.
//
// Every change is one transaction, and none waits for the disk: [Editor.Finish] makes them all durable.
package edit

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// Observer is told what happens. Paths are untrusted text.
type Observer interface {
	// Done reports a change, such as "removed", to a path.
	Done(action, path string)
	// Failed reports what was left undone. The work goes on with the next file.
	Failed(path string, err error)
	Warn(path, warning string)
}

// Editor changes one image. Its work stops between two files once the context ends.
type Editor struct {
	tree     *adapter.Filesystem
	observer Observer
	caller   adapter.Caller
	umask    volume.Mode
	// changed has the volumes that were about to be written.
	changed map[*adapter.Export]bool
	warned  map[string]bool
}

// New makes an editor with this process's umask.
func New(tree *adapter.Filesystem, observer Observer) *Editor {
	return &Editor{
		tree: tree, observer: observer, caller: adapter.Caller{Unstable: true}, umask: processUmask(),
		changed: map[*adapter.Export]bool{}, warned: map[string]bool{},
	}
}

// Finish makes every change durable, and fails if any was lost.
func (e *Editor) Finish() (err error) {
	for export := range e.changed {
		root, failure := export.Root()
		if failure == nil {
			_, failure = root.Commit(&e.caller)
		}
		err = errors.Join(err, failure)
	}
	return err
}

// admit fails unless a node's volume can be written.
func (e *Editor) admit(node adapter.Node) error {
	if !node.Export().Writable() {
		return volume.ErrReadOnly
	}
	e.changed[node.Export()] = true
	return nil
}

// report tells how one change went, and whether it was made.
func (e *Editor) report(action, path string, err error) bool {
	if err != nil {
		e.fail(path, err)
	} else {
		e.observer.Done(action, path)
	}
	return err == nil
}

func (e *Editor) fail(path string, err error) {
	if !errors.Is(err, context.Canceled) {
		e.observer.Failed(path, err)
	}
}

// warnOnce is for what holds for every file of a volume.
func (e *Editor) warnOnce(path, warning string) {
	if !e.warned[warning] {
		e.warned[warning] = true
		e.observer.Warn(path, warning)
	}
}

// place is the last name of a path, in its directory.
type place struct {
	path string
	dir  adapter.Node
	// name is "." for the top of the image.
	name string
	// node is zero if the name is free. A symbolic link is not followed.
	node adapter.Node
	// wantsDir is set for a path that ends in a slash.
	wantsDir bool
}

func (p place) exists() bool { return p.node.Export() != nil }

func (p place) isDots() bool { return p.name == "." || p.name == ".." }

// locate fails if the directory is missing, but not if the name is.
func (e *Editor) locate(name string) (place, error) {
	above, base := path.Split(strings.TrimRight(name, "/"))
	p := place{path: name, name: base, wantsDir: strings.HasSuffix(name, "/")}
	var err error
	if p.dir, err = e.stat(above + "/"); err != nil {
		return p, err
	}
	if base == "" || p.isDots() {
		p.name = path.Base("./" + base)
		p.node, err = e.stat(name)
		return p, err
	}
	return e.lookUp(p)
}

// child is the place of a name in a directory.
func (e *Editor) child(dir adapter.Node, dirPath, name string) (place, error) {
	return e.lookUp(place{path: join(dirPath, name), dir: dir, name: name})
}

func (e *Editor) lookUp(p place) (_ place, err error) {
	if p.node, err = p.dir.Lookup(&e.caller, p.name); errors.Is(err, volume.ErrNotExist) {
		return p, nil
	}
	return p, err
}

// existing is locate for a name that must be there.
func (e *Editor) existing(name string) (place, error) {
	p, err := e.locate(name)
	if err == nil && !p.exists() {
		err = volume.ErrNotExist
	}
	return p, err
}

// stat follows symbolic links.
func (e *Editor) stat(name string) (adapter.Node, error) { return nodeOf(e.tree.Stat(name)) }

func nodeOf(info fs.FileInfo, err error) (adapter.Node, error) {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	if err != nil {
		return adapter.Node{}, err
	}
	return info.(adapter.FileInfo).Node(), nil
}

// join does not clean the path, as a ".." in it may follow a link.
func join(dir, name string) string { return strings.TrimRight(dir, "/") + "/" + name }

func isDir(node adapter.Node) bool { return node.Attr.Type == volume.Directory }

func isSame(a, b adapter.Node) bool { return a.Export() == b.Export() && a.Attr.Ref == b.Attr.Ref }

func isRoot(node adapter.Node) bool {
	root, err := node.Export().Root()
	return err == nil && isSame(node, root)
}

func has(node adapter.Node, feature volume.Features) bool {
	return node.Export().Info().Features.Has(feature)
}

var errBadName = errors.New("this file system does not allow that name")

// explainName is for a call that gives a name.
func explainName(err error) error {
	if errors.Is(err, volume.ErrInvalid) {
		return errBadName
	}
	return err
}

func firstName(path string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return name
}
