package edit

import (
	"context"
	"errors"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

var errMisplaced = errors.New("this directory belongs elsewhere in the tree, so the volume is damaged; repair it with fsck")

// eachChild calls visit for every name in a directory, and reports whether all went well. It passes over a
// directory that has another parent or is the walk's top, so no damage can lead in circles or out of the tree.
func (e *Editor) eachChild(ctx context.Context, top, dir adapter.Node, dirPath string, visit func(place) bool) bool {
	var names []string
	err := dir.List(&e.caller, 0, volume.NamesOnly, func(entry *adapter.Entry) bool {
		if entry.Name != "." && entry.Name != ".." {
			names = append(names, entry.Name)
		}
		return true
	})
	if err != nil {
		e.fail(dirPath, err)
		return false
	}
	isWhole, wasWritable := true, dir.Export().Writable()
	for _, name := range names {
		// A volume that has stopped being written has said why, and need not for every other file.
		if ctx.Err() != nil || wasWritable && !dir.Export().Writable() {
			return false
		}
		p, err := e.child(dir, dirPath, name)
		if err == nil && !p.exists() {
			err = volume.ErrNotExist
		} else if err == nil && isDir(p.node) {
			err = e.checkParent(top, p)
		}
		if err != nil {
			e.fail(p.path, err)
		}
		isWhole = err == nil && visit(p) && isWhole
	}
	return isWhole
}

func (e *Editor) checkParent(top adapter.Node, p place) error {
	parent, err := p.node.Lookup(&e.caller, "..")
	if err == nil && (!isSame(parent, p.dir) || isSame(p.node, top) || isSame(p.node, p.dir)) {
		return errMisplaced
	}
	return err
}

// Scope says which nodes a change of attributes reaches.
type Scope struct {
	// Recursive takes in all below a directory, and follows no symbolic link there.
	Recursive bool
	// KeepsLink means that a path which is a symbolic link stands for the link itself.
	KeepsLink bool
}

// find returns the node that a change of attributes starts at.
func (e *Editor) find(path string, scope Scope) (adapter.Node, error) {
	stat := e.tree.Stat
	if scope.KeepsLink {
		stat = e.tree.Lstat
	}
	node, err := nodeOf(stat(path))
	if err != nil {
		return node, err
	}
	return node, e.admit(node)
}

// eachNode calls change for a node and, if the scope says so, for all below it.
func (e *Editor) eachNode(ctx context.Context, top adapter.Node, path string, scope Scope, change func(adapter.Node, string)) {
	var visit func(place) bool
	visit = func(p place) bool {
		if change(p.node, p.path); scope.Recursive && isDir(p.node) {
			e.eachChild(ctx, top, p.node, p.path, visit)
		}
		return true
	}
	visit(place{path: path, node: top})
}
