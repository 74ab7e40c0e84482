package transfer

import (
	"context"
	"io/fs"
	"path"

	"github.com/imgnfs/imgnfs/adapter"
)

// item is one node to copy. Its path is relative to the top of the copy.
type item struct {
	path string
	info adapter.FileInfo
}

// survey lists a tree in an image, each directory before its contents.
type survey struct {
	*tally
	tree  *adapter.Filesystem
	top   string
	items []item
	seen  Visits
}

func (s *survey) add(ctx context.Context, it item) {
	source := s.source(it.path)
	if it.info.Mode()&fs.ModeIrregular != 0 {
		_, err := s.tree.Lstat(source)
		s.fail(source, err)
		return
	}
	if it.info.IsDir() {
		leave, err := s.seen.Enter(it.info.Node(), it.path)
		if err != nil {
			s.fail(source, err)
			return
		}
		defer leave()
	}
	s.items = append(s.items, it)
	s.count(it.info)
	if !it.info.IsDir() || ctx.Err() != nil {
		return
	}
	children, err := s.tree.ReadDir(source)
	if err != nil {
		s.fail(source, err)
	}
	for _, child := range children {
		s.add(ctx, item{path.Join(it.path, child.Name()), child.(adapter.FileInfo)})
	}
}

// source does not clean the path, as a ".." in it may follow a link.
func (s *survey) source(relative string) string {
	if relative == "." {
		return s.top
	}
	if s.top == "/" {
		return "/" + relative
	}
	return s.top + "/" + relative
}
