package transfer

import (
	"context"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// item is one node to copy out.
type item struct {
	name string
	// node is zero if it is too damaged to describe.
	node adapter.Node
	// parent is nil for the top, whose name is ".". dir is nil but for a directory.
	parent, dir *directory
	// twin is an earlier name in the same directory that some hosts take for this one.
	twin string
	outcome
}

// directory is a directory of the copy, or the place of its contents.
type directory struct {
	item *item
	// path is relative to the top of the copy.
	path string
	// belowTwin is set if it, or one above it, has a twin.
	belowTwin bool

	// made guards the rest, and the item's outcome.
	made  sync.Once
	takes taken
	// isNew means that it holds only what this copy puts there.
	isNew bool
}

// path is relative to the top of the copy.
func (it *item) path() string {
	if it.parent == nil {
		return "."
	}
	return path.Join(it.parent.path, it.name)
}

// dependsOnTwin reports whether what becomes of the item depends on a name that was written before it.
func (it *item) dependsOnTwin() bool { return it.twin != "" || it.parent != nil && it.parent.belowTwin }

// survey lists a tree in an image, each directory before its contents, which are in the order of their names.
type survey struct {
	*tally
	tree  *adapter.Filesystem
	top   string
	seen  Visits
	found func(*item)
	// listed is scratch space.
	listed []item
}

func (s *survey) add(ctx context.Context, it *item) {
	if it.node.Export() == nil {
		_, err := s.tree.Lstat(s.source(it))
		s.fail(s.source(it), err)
		return
	}
	if it.node.Attr.Type == volume.Directory {
		it.dir = &directory{item: it, path: it.path(), belowTwin: it.dependsOnTwin()}
		leave, err := s.seen.Enter(it.node, it.dir.path)
		if err != nil {
			s.fail(s.source(it), err)
			return
		}
		defer leave()
	}
	s.count(contentSize(it.node))
	s.found(it)
	if it.dir == nil || ctx.Err() != nil {
		return
	}
	for _, child := range s.list(it) {
		s.add(ctx, child)
	}
}

func contentSize(node adapter.Node) int64 {
	if node.Attr.Type != volume.Regular {
		return 0
	}
	return node.Attr.Size
}

// list returns all that can be read of a directory.
func (s *survey) list(it *item) []*item {
	s.listed = s.listed[:0]
	err := it.node.List(&adapter.Caller{}, 0, volume.WithAttrs, func(e *adapter.Entry) bool {
		if e.Name != "." && e.Name != ".." {
			s.listed = append(s.listed, item{name: e.Name, node: e.Node, parent: it.dir})
		}
		return true
	})
	if err != nil {
		s.fail(s.source(it), err)
	}
	items, children := slices.Clone(s.listed), make([]*item, len(s.listed))
	for i := range items {
		children[i] = &items[i]
	}
	slices.SortStableFunc(children, func(a, b *item) int { return strings.Compare(a.name, b.name) })
	spelled := make(map[string]string, len(children))
	for _, child := range children {
		key := fold(child.name)
		child.twin, spelled[key] = spelled[key], child.name
	}
	return children
}

// source does not clean the path, as a ".." in it may follow a link.
func (s *survey) source(it *item) string {
	if it.parent == nil {
		return s.top
	}
	if s.top == "/" {
		return "/" + it.path()
	}
	return s.top + "/" + it.path()
}
