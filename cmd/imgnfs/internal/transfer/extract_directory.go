package transfer

import (
	"context"
	"errors"
	"io/fs"
)

// taken is what a directory on the host takes from its source.
type taken int

const (
	notMade taken = iota
	takesNothing
	takesTimes
	takesAll
)

// ensure makes a directory and those above it, unless a writer has tried to. It reports whether the directory
// may be written into. Nil is the folder that holds the top.
func (w *writer) ensure(ctx context.Context, dir *directory) bool {
	if dir == nil {
		return true
	}
	dir.made.Do(func() {
		if it := dir.item; ctx.Err() == nil && w.ensure(ctx, it.parent) {
			it.end(ctx, w.writeDirectory(ctx, it))
			w.advance(1, 0)
		}
	})
	return dir.takes != notMade
}

// writeDirectory looks for what has the name only if something may.
func (w *writer) writeDirectory(ctx context.Context, it *item) error {
	if it.parent != nil && it.parent.isNew {
		if name, err := w.enter(it); err == nil && w.makeDirectory(it, name, nil) == nil {
			return nil
		}
	}
	return w.write(ctx, it)
}

func (w *writer) makeDirectory(it *item, name string, existing fs.FileInfo) error {
	if existing != nil && !existing.IsDir() {
		return errors.New("a file or a link is in this directory's place on the host")
	}
	if existing == nil {
		mode := initialMode(it.node, 0o777)
		if !w.archive && hasModes(it.node) {
			// After a kill it would stay private, since the next copy leaves its mode alone.
			mode |= it.node.Attr.FileMode().Perm()
		}
		if err := w.folder.Root().Mkdir(name, mode); err != nil {
			return err
		}
		it.dir.isNew = true
	}
	switch {
	case existing == nil || w.archive:
		it.dir.takes = takesAll
	case name == ".":
		it.dir.takes = takesNothing
	default:
		it.dir.takes = takesTimes
	}
	return nil
}

// unfinished has the directories that lack their attributes, since filling one needs its write permission and
// changes its time.
type unfinished struct {
	// line leads from the top to the item whose turn it is.
	line []*directory
	// The first linking of those have a file below them that may yet get another name, by its path. They are
	// held until the end, each after those below it.
	linking int
	held    []*directory
}

func (u *unfinished) add(it *item) {
	if it.dir != nil {
		u.line = append(u.line, it.dir)
	} else if it.node.Attr.Links > 1 {
		u.linking = len(u.line)
	}
}

// leaveUpTo finishes the directories below one, all of whose items have had their turn.
func (w *writer) leaveUpTo(ctx context.Context, dir *directory) {
	u := &w.unfinished
	for last := len(u.line) - 1; last >= 0 && u.line[last] != dir; last-- {
		if last < u.linking {
			u.held, u.linking = append(u.held, u.line[last]), last
		} else {
			w.finishDirectory(ctx, u.line[last].item)
		}
		u.line = u.line[:last]
	}
}

func (w *writer) finishDirectory(ctx context.Context, it *item) {
	if it.dir.takes <= takesNothing {
		return
	}
	name, err := w.enter(it)
	if err == nil && it.dir.takes == takesAll {
		err = w.setAttributes(w.folder.Node(name), it)
	} else if err == nil {
		w.keepTimes(w.folder.Node(name), it)
	}
	it.end(ctx, err)
	w.reportOutcome(it)
}
