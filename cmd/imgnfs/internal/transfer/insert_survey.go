package transfer

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/hostpath"
)

// hostItem is one node to copy in.
type hostItem struct {
	path string
	info fs.FileInfo
	// data is all of a file that was read ahead.
	data []byte
}

func hostSize(info fs.FileInfo) int64 {
	if !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}

// hostTree is a node and all below it, or why that cannot be listed.
type hostTree struct {
	path     string
	info     fs.FileInfo
	err      error
	children []hostTree
}

// survey lists a source, each directory before its contents. It ends before anything is written, since the
// source may hold the image's log from then on.
func (n *inserter) survey(ctx context.Context, source string) []hostItem {
	if info, err := os.Lstat(source); err == nil && n.archive && info.Mode()&fs.ModeSymlink != 0 {
		n.count(0)
		return []hostItem{{path: source, info: info}}
	}
	top, err := filepath.EvalSymlinks(source)
	if err == nil {
		top, err = hostpath.Abs(top)
	}
	if err != nil {
		n.fail(source, err)
		return nil
	}
	tree, lister := hostTree{path: top}, hostLister{helping: make(chan struct{}, min(processors, maxWriters))}
	lister.describe(ctx, &tree)
	lister.helpers.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return n.flatten(nil, &tree)
}

func (n *inserter) flatten(items []hostItem, tree *hostTree) []hostItem {
	if tree.err != nil {
		n.fail(tree.path, tree.err)
		return items
	}
	n.count(hostSize(tree.info))
	items = append(items, hostItem{path: tree.path, info: tree.info})
	for i := range tree.children {
		items = n.flatten(items, &tree.children[i])
	}
	return items
}

// hostLister lists several directories at once.
type hostLister struct {
	helpers sync.WaitGroup
	// helping has an element for each helper.
	helping chan struct{}
}

func (l *hostLister) describe(ctx context.Context, tree *hostTree) {
	if tree.info, tree.err = os.Lstat(tree.path); tree.err != nil || !tree.info.IsDir() {
		return
	}
	select {
	case l.helping <- struct{}{}:
		l.helpers.Go(func() {
			l.list(ctx, tree)
			<-l.helping
		})
	default:
		l.list(ctx, tree)
	}
}

func (l *hostLister) list(ctx context.Context, tree *hostTree) {
	var names []string
	if names, tree.err = sortedNames(tree.path); tree.err != nil {
		return
	}
	tree.children = make([]hostTree, len(names))
	for i := 0; i < len(names) && ctx.Err() == nil; i++ {
		tree.children[i].path = filepath.Join(tree.path, names[i])
		l.describe(ctx, &tree.children[i])
	}
}

func sortedNames(path string) ([]string, error) {
	dir, err := openSource(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	slices.Sort(names)
	return names, err
}
