package edit

import (
	"context"
	"errors"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

var errIntoItself = errors.New("a directory cannot be moved into itself")

// Move is mv. With keepExisting it passes over a source whose new name is taken.
func (e *Editor) Move(ctx context.Context, sources []string, target Target, keepExisting bool) {
	if len(sources) == 1 && !target.IsName && !target.IsDir {
		from, missing := e.existing(sources[0])
		to, err := e.existing(target.Path)
		target.IsName = missing == nil && err == nil && isRespelling(from, to)
	}
	given := nameSet{}
	e.eachTarget(sources, target, func(source string, to place) {
		if ctx.Err() != nil {
			return
		}
		from, err := e.movable(source)
		if err != nil {
			e.fail(source, err)
			return
		}
		if keepExisting && to.exists() && !isRespelling(from, to) {
			return
		}
		switch err = e.checkReplacement(from, to, given); {
		case err != nil:
		case from.dir.Export() == to.dir.Export():
			err = e.rename(from, to)
		case !e.moveAcross(ctx, from, to):
			return
		}
		if e.report("moved to", to.path, err) {
			e.remember(given, to)
		}
	})
}

// isRespelling reports whether two names are one entry on a volume that folds case.
func isRespelling(from, to place) bool {
	return to.exists() && isSame(from.node, to.node) && isSame(from.dir, to.dir) && has(from.dir, volume.FoldsCase) &&
		from.name != to.name && strings.EqualFold(from.name, to.name)
}

func (e *Editor) movable(path string) (place, error) {
	p, err := e.existing(path)
	switch {
	case err != nil:
		return p, err
	case isDir(p.node) && isRoot(p.node):
		return p, errIsRoot
	case p.isDots():
		return p, errIsDots
	case p.wantsDir && !isDir(p.node):
		return p, volume.ErrNotDir
	}
	return p, e.admit(p.dir)
}

func (e *Editor) checkReplacement(from, to place, given nameSet) error {
	switch {
	case to.wantsDir && !isDir(from.node):
		return volume.ErrNotDir
	case !to.exists(), isRespelling(from, to):
		return nil
	case isSame(from.node, to.node):
		return errSameFile
	case to.isDots():
		return errIsDots
	case isDir(to.node) && !isDir(from.node):
		return errors.New("a directory is there, which only a directory can replace")
	case !isDir(to.node) && isDir(from.node):
		return errors.New("a file is there, which a directory cannot replace")
	case !isDir(to.node) && given[givenNameOf(to)]:
		return errJustMade
	}
	// The file would be lost to a link that leads only to itself.
	if behind, err := e.stat(from.path); err == nil && isSame(behind, to.node) {
		return errSameFile
	}
	return nil
}

func (e *Editor) rename(from, to place) error {
	_, _, err := from.dir.Rename(&e.caller, from.name, to.dir, to.name)
	if errors.Is(err, volume.ErrInvalid) && isDir(from.node) && e.isWithin(to, from) {
		return errIntoItself
	}
	return explainName(err)
}

func (e *Editor) isWithin(inner, outer place) bool {
	const maxDepth = 1 << 16
	var err error
	dir := inner.dir
	for depth := 0; err == nil && depth < maxDepth && !isRoot(dir); depth++ {
		if isSame(dir, outer.node) {
			return true
		}
		dir, err = dir.Lookup(&e.caller, "..")
	}
	return false
}
