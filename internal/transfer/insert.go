package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/willscott/go-nfs/file"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/volume"
)

// Insertion copies a file or a tree into an image. It keeps what [Extraction] keeps, as far as the
// volume can store it. New files are root's; one that is replaced keeps its owner and its mode, as
// with cp. The changes are durable once the image is closed.
type Insertion struct {
	// Source is on the host, and Target in Tree. They are placed as for [Extraction].
	Source string
	Tree   *adapter.Filesystem
	Target string
	// ImageFiles are the host's files behind Tree, which are never copied into it.
	ImageFiles []string
	Observer   Observer
}

type hostItem struct {
	path string
	info fs.FileInfo
}

type inserter struct {
	tally
	image  ownFiles
	caller adapter.Caller
	// dirs maps host directories to theirs in the image.
	dirs map[string]adapter.Node
	// written holds what this copy made, and linked the same by the host's inode number.
	written map[adapter.Handle]bool
	linked  map[uint64][]hostLink
}

type hostLink struct {
	info fs.FileInfo
	node adapter.Node
}

// Run copies all that it can.
func (x Insertion) Run(ctx context.Context) error {
	top, err := filepath.EvalSymlinks(x.Source)
	if err == nil {
		top, err = filepath.Abs(top)
	}
	if err != nil {
		return err
	}
	n := &inserter{
		tally: tally{observer: x.Observer}, image: filesOf(x.ImageFiles), caller: adapter.Caller{Unstable: true},
		dirs: map[string]adapter.Node{}, written: map[adapter.Handle]bool{}, linked: map[uint64][]hostLink{},
	}
	items := n.survey(ctx, top)
	if len(items) == 0 {
		return n.result(ctx)
	}
	into, name, err := x.place(items[0].info)
	if err != nil {
		return err
	}
	for i, it := range items {
		found := true
		if i > 0 {
			into, found = n.dirs[filepath.Dir(it.path)]
			name = it.info.Name()
		}
		if found && ctx.Err() == nil {
			n.report(ctx, it.path, n.write(ctx, into, name, it))
			n.advance(1, 0)
		}
	}
	// Filling a directory changed its time.
	for _, it := range slices.Backward(items) {
		if dir, ok := n.dirs[it.path]; ok && n.written[dir.Handle()] {
			n.report(ctx, it.path, n.setTime(dir, it.info))
		}
	}
	return n.result(ctx)
}

func (x Insertion) place(source fs.FileInfo) (dir adapter.Node, name string, err error) {
	info, err := x.Tree.Stat(x.Target)
	switch {
	case err == nil && info.IsDir():
		if name = filepath.Base(x.Source); name == ".." || os.IsPathSeparator(name[0]) {
			name = "."
		}
	case err != nil && (!errors.Is(err, fs.ErrNotExist) || !source.IsDir() && strings.HasSuffix(x.Target, "/")):
		return dir, "", err
	default:
		var parent string
		parent, name = path.Split(strings.TrimRight(x.Target, "/"))
		if info, err = x.Tree.Stat(parent); err != nil {
			return dir, "", &fs.PathError{Op: "copy into", Path: x.Target, Err: errors.Unwrap(err)}
		}
	}
	if dir = info.(adapter.FileInfo).Node(); !dir.Export().Writable() {
		return dir, "", &fs.PathError{Op: "copy into", Path: x.Target, Err: volume.ErrReadOnly}
	}
	return dir, name, nil
}

func (n *inserter) survey(ctx context.Context, top string) (items []hostItem) {
	_ = filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			n.fail(path, err)
			return ctx.Err()
		}
		items = append(items, hostItem{path, info})
		n.count(info)
		return ctx.Err()
	})
	return items
}

func (n *inserter) write(ctx context.Context, dir adapter.Node, name string, it hostItem) error {
	existing, err := dir.Lookup(&n.caller, name)
	exists := err == nil
	switch {
	case !exists && !errors.Is(err, volume.ErrNotExist):
		return err
	case n.image.has(it.info):
		return errors.New("it is the image itself")
	case exists && n.written[existing.Handle()]:
		return errors.New("the volume cannot tell its name from that of another file in the copy")
	case exists && it.info.IsDir() != (existing.Attr.Type == volume.Directory):
		return errors.New("a file of another type is in its place in the image")
	case exists && it.info.IsDir():
		n.dirs[it.path] = existing
		return nil
	case it.info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
		n.observer.Skipped(it.path)
		return nil
	}
	settings, draft := volume.Settings{Mode: new(volume.Mode(it.info.Mode().Perm()))}, name
	if exists {
		// The old file stays until the new one is whole.
		draft = ".imgnfs-" + rand.Text()
		if a := existing.Attr; a.Type == volume.Regular {
			settings = volume.Settings{Mode: &a.Mode, UID: &a.UID, GID: &a.GID}
		}
	}
	node, err := n.create(dir, draft, it, settings)
	if errors.Is(err, volume.ErrInvalid) {
		return errors.New("this file system does not allow that name")
	} else if err != nil {
		return err
	}
	if err = n.fill(ctx, node, it); err == nil && exists {
		_, _, err = dir.Rename(&n.caller, draft, dir, name)
	}
	if err != nil {
		_, _ = dir.Remove(&n.caller, draft)
		return err
	}
	n.remember(node, it)
	return nil
}

func (n *inserter) create(dir adapter.Node, name string, it hostItem, settings volume.Settings) (node adapter.Node, err error) {
	if first, ok := n.firstLink(it.info); ok && dir.Export().Info().Features.Has(volume.HardLinks) {
		_, _, err = first.Link(&n.caller, dir, name)
		return first, err
	}
	creation := adapter.Creation{Type: volume.Regular, Settings: settings}
	if it.info.IsDir() {
		creation.Type = volume.Directory
	} else if !it.info.Mode().IsRegular() {
		creation.Type = volume.Symlink
		creation.Target, err = os.Readlink(it.path)
	}
	if err == nil {
		node, _, err = dir.Create(&n.caller, name, creation)
	}
	return node, err
}

func (n *inserter) firstLink(info fs.FileInfo) (adapter.Node, bool) {
	if details := file.GetInfo(info); details != nil {
		for _, earlier := range n.linked[details.Fileid] {
			if os.SameFile(earlier.info, info) {
				return earlier.node, true
			}
		}
	}
	return adapter.Node{}, false
}

func (n *inserter) remember(node adapter.Node, it hostItem) {
	n.written[node.Handle()] = true
	if it.info.IsDir() {
		n.dirs[it.path] = node
	} else if details := file.GetInfo(it.info); details != nil && details.Nlink > 1 {
		n.linked[details.Fileid] = append(n.linked[details.Fileid], hostLink{it.info, node})
	}
}

func (n *inserter) fill(ctx context.Context, node adapter.Node, it hostItem) error {
	if !it.info.Mode().IsRegular() {
		return n.setTime(node, it.info)
	}
	if n.written[node.Handle()] {
		n.advance(0, it.info.Size())
		return nil
	}
	if it.info.Size() > node.Export().Info().MaxFileSize {
		return volume.ErrTooBig
	}
	source, err := os.Open(it.path)
	if err != nil {
		return err
	}
	defer source.Close()
	size, err := sparse.Copy(func(p []byte, off int64) error {
		_, err := node.Write(&n.caller, p, off, adapter.Unstable)
		return err
	}, watchedReader{ctx, source, &n.tally})
	if err == nil {
		_, err = node.SetAttr(&n.caller, volume.Settings{Size: &size, Modified: new(it.info.ModTime())}, nil)
	}
	return err
}

func (n *inserter) setTime(node adapter.Node, info fs.FileInfo) error {
	_, err := node.SetAttr(&n.caller, volume.Settings{Modified: new(info.ModTime())}, nil)
	return err
}

// watchedReader counts what is read, and stops with its context.
type watchedReader struct {
	ctx    context.Context
	source io.Reader
	tally  *tally
}

func (r watchedReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	count, err := r.source.Read(p)
	r.tally.advance(0, int64(count))
	return count, err
}
