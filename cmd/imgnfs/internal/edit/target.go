package edit

import (
	"errors"
	"path"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

var (
	errTargetNotDir = errors.New("it is not a directory to put the sources in; make it with 'imgnfs mkdir'")
	errSameFile     = errors.New("the source and the target are the same file")
	errJustMade     = errors.New("refusing to replace what this command has just put there")
)

// Target is the last operand of mv or ln.
type Target struct {
	Path string
	// IsName means that it is never a directory to put the sources in.
	IsName bool
	// IsDir means that it must be one.
	IsDir bool
	// KeepsLink is IsName only for a symbolic link to a directory.
	KeepsLink bool
}

// eachTarget calls work with the place that each source goes to.
func (e *Editor) eachTarget(sources []string, target Target, work func(source string, to place)) {
	var dir adapter.Node
	if target.KeepsLink {
		dir, _ = nodeOf(e.tree.Lstat(target.Path))
	} else {
		dir, _ = e.stat(target.Path)
	}
	isInto := isDir(dir) && !target.IsName
	if !isInto && (len(sources) > 1 || target.IsDir) {
		e.fail(target.Path, errTargetNotDir)
		return
	}
	for _, source := range sources {
		var to place
		var err error
		if isInto {
			to, err = e.child(dir, target.Path, path.Base(source))
		} else {
			to, err = e.locate(target.Path)
		}
		if err == nil {
			err = e.admit(to.dir)
		}
		if err != nil {
			e.fail(to.path, err)
			continue
		}
		work(source, to)
	}
}

// nameSet holds the names that one command has given, so that a later source cannot replace an earlier one.
type nameSet map[givenName]bool

type givenName struct {
	dir  adapter.Handle
	node volume.Ref
	// name is empty on a volume that folds case, where a node has only one.
	name string
}

func givenNameOf(p place) givenName {
	if has(p.dir, volume.FoldsCase) {
		p.name = ""
	}
	return givenName{p.dir.Handle(), p.node.Attr.Ref, p.name}
}

func (e *Editor) remember(given nameSet, p place) {
	if p, err := e.lookUp(p); err == nil {
		given[givenNameOf(p)] = true
	}
}
