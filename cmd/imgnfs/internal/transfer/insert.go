package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// Insertion copies files and trees into an image. It keeps what [Extraction] keeps, as far as the volume
// can store it, and new files are root's. Each file is one transaction, so it is whole or as it was.
type Insertion struct {
	// Sources are on the host, and Target in Tree. They are placed as for [Extraction].
	Sources []string
	Tree    *adapter.Filesystem
	Target  string
	// Archive is as for [Extraction].
	Archive bool
	// ImageFiles are the host's files behind Tree, which are never copied into it.
	ImageFiles []string
	Observer   Observer
}

// imageName is an entry of a directory in the image.
type imageName struct {
	dir  adapter.Handle
	name string
}

type inserter struct {
	tally
	archive bool
	image   ownFiles
	caller  adapter.Caller
	buffer  []byte
	links   hostLinks
	results []result
	commits sync.WaitGroup

	// The rest is for one source. dirs maps its directories to theirs in the image, written holds the nodes
	// that were made or filled, and spelled has the names of those with hard links, by their folded form.
	dirs    map[string]adapter.Node
	written map[adapter.Handle]bool
	spelled map[imageName]string
}

// Run copies all that it can, and makes that durable.
func (x Insertion) Run(ctx context.Context) error {
	n := &inserter{
		tally: tally{observer: x.Observer}, archive: x.Archive, image: filesOf(x.ImageFiles),
		caller: adapter.Caller{Unstable: true}, buffer: make([]byte, chunkSize),
	}
	if _, err := os.Lstat(x.Sources[0]); err != nil && len(x.Sources) == 1 {
		return err
	}
	spareProcessor()
	var trees [][]hostItem
	for _, source := range x.Sources {
		trees = append(trees, n.survey(ctx, source))
	}
	n.endSurvey()
	n.results = make([]result, 0, n.progress.TotalFiles)
	var into adapter.Node
	for i, items := range trees {
		if len(items) == 0 {
			continue
		}
		dir, name, err := x.place(x.Sources[i], items[0].info)
		if err == nil && into.Export() == nil && !dir.Export().Writable() {
			err = &fs.PathError{Op: "copy into", Path: x.Target, Err: volume.ErrReadOnly}
		}
		if err != nil {
			return errors.Join(err, n.commit(into))
		}
		into = dir
		n.writeTree(ctx, dir, name, items)
	}
	if err := n.commit(into); err != nil {
		return err
	}
	return n.result(ctx)
}

func (x Insertion) place(source string, top fs.FileInfo) (dir adapter.Node, name string, err error) {
	info, err := x.Tree.Stat(x.Target)
	switch {
	case err == nil && info.IsDir():
		if name = filepath.Base(source); name == ".." || os.IsPathSeparator(name[0]) {
			name = "."
		}
	case err != nil && (!errors.Is(err, fs.ErrNotExist) || !top.IsDir() && strings.HasSuffix(x.Target, "/")):
		return dir, "", err
	default:
		var parent string
		parent, name = path.Split(strings.TrimRight(x.Target, "/"))
		if info, err = x.Tree.Stat(parent); err != nil {
			return dir, "", &fs.PathError{Op: "copy into", Path: x.Target, Err: errors.Unwrap(err)}
		}
	}
	return info.(adapter.FileInfo).Node(), name, nil
}

func (n *inserter) writeTree(ctx context.Context, into adapter.Node, name string, items []hostItem) {
	n.dirs, n.written, n.spelled = map[string]adapter.Node{}, make(map[adapter.Handle]bool, len(items)), map[imageName]string{}
	export := into.Export()
	ahead := startReadAhead(ctx, items, n.image)
	defer ahead.stop()
	for i, it := range items {
		it.data = ahead.next()
		found := true
		if i > 0 {
			into, found = n.dirs[filepath.Dir(it.path)]
			name = it.info.Name()
		}
		switch {
		case ctx.Err() != nil:
		case !export.Writable():
			n.fail(it.path, errors.New("not copied, as the image can no longer be written"))
		case found:
			n.report(ctx, it.path, n.write(ctx, into, name, it))
			n.advance(1, 0)
		}
	}
	// Filling a directory changed its time, and its default ACL would have passed to what it got.
	for _, it := range slices.Backward(items) {
		if dir, ok := n.dirs[it.path]; ok && (n.archive || n.written[dir.Handle()]) && export.Writable() {
			n.report(ctx, it.path, n.finishDirectory(dir, it))
		}
	}
}

func (n *inserter) write(ctx context.Context, dir adapter.Node, name string, it hostItem) error {
	existing, err := dir.Lookup(&n.caller, name)
	exists := err == nil
	switch {
	case !exists && !errors.Is(err, volume.ErrNotExist):
		return err
	case n.image.has(it.info):
		return errors.New("it is the image itself")
	case exists && n.isAlias(dir, name, existing):
		return errors.New("the volume cannot tell its name from that of another file in the copy")
	case exists && it.info.IsDir() != (existing.Attr.Type == volume.Directory):
		return errors.New("a file of another type is in its place in the image")
	case exists && it.info.IsDir():
		n.dirs[it.path] = existing
		return nil
	case !n.archive && it.info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
		n.skip(it.path)
		return nil
	}
	details := hostfs.DetailsOf(it.info)
	node, linked, err := n.link(dir, name, existing, details)
	if !linked {
		node, err = n.store(ctx, dir, name, existing, it)
	}
	if errors.Is(err, volume.ErrInvalid) {
		return errors.New("this file system does not allow that name")
	} else if err != nil {
		return err
	}
	if n.written[node.Handle()] = true; !it.info.IsDir() && (details.Links > 1 || node.Attr.Links > 1) {
		n.spelled[imageName{dir.Handle(), fold(name)}] = name
	}
	n.results = append(n.results, result{it.path, dir, name, versionOf(existing), versionOf(node)})
	n.commitMeanwhile(dir)
	switch {
	case it.info.IsDir():
		n.dirs[it.path] = node
	case !linked:
		n.links.remember(details, node)
		return n.finish(node, it)
	case it.info.Mode().IsRegular():
		n.advance(0, it.info.Size())
	}
	return nil
}

// isAlias reports whether a name leads to an entry that this copy wrote under another spelling.
func (n *inserter) isAlias(dir adapter.Node, name string, existing adapter.Node) bool {
	if written := n.written[existing.Handle()]; !written || existing.Attr.Links == 1 || existing.Attr.Type == volume.Directory {
		return written
	}
	earlier, similar := n.spelled[imageName{dir.Handle(), fold(name)}]
	if !similar {
		return false
	}
	listed := 0
	_ = dir.List(&n.caller, 0, volume.NamesOnly, func(e *adapter.Entry) bool {
		if e.Name == name || e.Name == earlier {
			listed++
		}
		return listed < 2
	})
	return listed < 2
}
