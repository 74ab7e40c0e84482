// Package transfer copies trees between an image and the host.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/imgnfs/imgnfs/adapter"
)

// maxPath bounds the depth of a tree that is copied.
const maxPath = 4096

// ErrIncomplete means that the copy ran to its end, and [Observer.Failed] was told what it lacks.
var ErrIncomplete = errors.New("some files were not copied")

// Progress is how far a copy has come.
type Progress struct {
	Files, TotalFiles int
	Bytes, TotalBytes int64
}

// Observer is told how a copy goes. Paths are untrusted text.
type Observer interface {
	Advanced(Progress)
	// Skipped reports a device, FIFO or socket, which have no contents to copy.
	Skipped(path string)
	Failed(path string, err error)
}

// tally counts for an observer.
type tally struct {
	observer Observer
	progress Progress
	failed   bool
}

func (t *tally) fail(path string, err error) {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	t.failed = true
	t.observer.Failed(path, err)
}

func (t *tally) advance(files int, bytes int64) {
	t.progress.Files += files
	t.progress.Bytes += bytes
	t.observer.Advanced(t.progress)
}

func (t *tally) result(ctx context.Context) error {
	if t.failed && ctx.Err() == nil {
		return ErrIncomplete
	}
	return ctx.Err()
}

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
	seen map[adapter.Handle]bool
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
		if s.seen[handle] {
			s.fail(source, errors.New("this directory is also elsewhere in the tree, so the volume is damaged"))
			return
		}
		if len(it.path) > maxPath {
			s.fail(source, fmt.Errorf("the path is longer than %d bytes", maxPath))
			return
		}
		s.seen[handle] = true
	}
	s.items = append(s.items, it)
	s.progress.TotalFiles++
	if it.info.Mode().IsRegular() {
		s.progress.TotalBytes += it.info.Size()
	}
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
