package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxPath bounds the depth of a tree that is copied.
	maxPath = 4096
	// maxPlaces bounds the copies of a shared directory, which each level of links can multiply.
	maxPlaces = 1000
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
	// seen ends the cycles of a damaged volume.
	seen map[adapter.Handle]visits
}

type visits struct {
	count int
	// open is true while the directory's contents are being listed.
	open bool
}

func (v visits) admit(dir adapter.Node) error {
	switch {
	case v.open, v.count > 0 && !dir.Export().Info().Features.Has(volume.SharedDirectories):
		return errors.New("this directory is also elsewhere in the tree, so the volume is damaged")
	case v.count == maxPlaces:
		return fmt.Errorf("this directory is in more than %d places; copy a smaller part of the tree at a time", maxPlaces)
	}
	return nil
}

func (s *survey) add(ctx context.Context, it item) {
	source := s.source(it.path)
	if it.info.Mode()&fs.ModeIrregular != 0 {
		_, err := s.tree.Lstat(source)
		s.fail(source, err)
		return
	}
	if it.info.IsDir() {
		handle := it.info.Node().Handle()
		before := s.seen[handle]
		if err := before.admit(it.info.Node()); err != nil {
			s.fail(source, err)
			return
		}
		if len(it.path) > maxPath {
			s.fail(source, fmt.Errorf("the path is longer than %d bytes", maxPath))
			return
		}
		s.seen[handle] = visits{count: before.count + 1, open: true}
		defer func() { s.seen[handle] = visits{count: before.count + 1} }()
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
