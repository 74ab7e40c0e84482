package edit

import (
	"context"
	"errors"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

var (
	errIsDir  = errors.New("it is a directory; remove it and all that it holds with -r")
	errIsRoot = errors.New("refusing to remove or move the root of a volume; name what is in it")
	errIsDots = errors.New(`refusing to remove or move "." or ".."; give the directory's own name`)
)

// Removal has the flags of rm.
type Removal struct {
	Recursive, EmptyDirs, IgnoreMissing bool
}

// Remove is rm.
func (e *Editor) Remove(ctx context.Context, path string, how Removal) {
	err := e.remove(ctx, path, how)
	isMissing := errors.Is(err, volume.ErrNotExist.Errno()) || errors.Is(err, volume.ErrNotDir.Errno())
	if err != nil && (!how.IgnoreMissing || !isMissing || e.namesNoPartition(path)) {
		e.fail(path, err)
	}
}

func (e *Editor) remove(ctx context.Context, path string, how Removal) error {
	p, err := e.existing(path)
	isLinkToDir := err == nil && p.wantsDir && !isDir(p.node)
	if isLinkToDir {
		p.node, err = e.stat(path)
	}
	switch {
	case err != nil:
		return err
	case isDir(p.node) && isRoot(p.node):
		return errIsRoot
	case p.isDots():
		return errIsDots
	case isDir(p.node) && !how.Recursive && !how.EmptyDirs:
		return errIsDir
	}
	if err := e.admit(p.dir); err != nil {
		return err
	}
	if how.Recursive && isDir(p.node) && !e.empty(ctx, p.node, p) {
		return nil
	}
	if err = e.unlink(p); err == nil {
		e.observer.Done("removed", path)
	}
	return err
}

// namesNoPartition tells a slip, such as a forgotten /p2, from a file that is gone.
func (e *Editor) namesNoPartition(path string) bool {
	top, err := e.stat("/")
	if err != nil || !top.Export().IsFolder() {
		return false
	}
	_, err = e.stat("/" + firstName(path))
	return err != nil
}

// empty removes all that a directory holds, and reports whether that is gone.
func (e *Editor) empty(ctx context.Context, top adapter.Node, dir place) bool {
	return e.eachChild(ctx, top, dir.node, dir.path, func(p place) bool {
		return (!isDir(p.node) || e.empty(ctx, top, p)) && e.report("removed", p.path, e.unlink(p))
	})
}

func (e *Editor) unlink(p place) (err error) {
	if isDir(p.node) {
		_, err = p.dir.RemoveDir(&e.caller, p.name)
	} else {
		_, err = p.dir.Remove(&e.caller, p.name)
	}
	return err
}
