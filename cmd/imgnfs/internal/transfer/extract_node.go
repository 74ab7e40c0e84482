package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// write copies an item whose directory has been made.
func (w *writer) write(ctx context.Context, it *item) error {
	name, err := w.enter(it)
	if err != nil {
		return err
	}
	existing, err := w.checkExisting(it, name)
	if err != nil {
		return err
	}
	node := it.node
	special := node.Attr.Type != volume.Regular && node.Attr.Type != volume.Symlink
	switch {
	case it.dir != nil:
		return w.makeDirectory(it, name, existing)
	case special && !w.archive:
		w.skip(w.source(it))
		return nil
	case existing != nil && (existing.IsDir() || !special && existing.Mode().Type()&^fs.ModeSymlink != 0):
		return errors.New("a folder or a device is in its place on the host")
	case w.link(it, name, existing):
		return nil
	case node.Attr.Type == volume.Regular:
		err = w.writeFile(ctx, it, name, existing, (*hostfs.Draft).Publish)
	default:
		err = w.writeOther(it, name, func(create func(string) error) error { return w.folder.Replace(name, tempName(name), create) })
	}
	if err == nil && node.Attr.Links > 1 {
		if info, err := w.folder.Root().Lstat(name); err == nil {
			w.linked[node.Handle()] = hostCopy{w.hostPath(it), info}
		}
	}
	return err
}

// checkExisting returns what has a name now, unless that must not be replaced.
func (w *writer) checkExisting(it *item, name string) (fs.FileInfo, error) {
	existing, err := w.folder.Root().Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if w.image.has(existing) {
		return nil, errors.New("it would replace the image itself")
	}
	if existing.Mode().IsRegular() {
		if err := checkUnused(w.root.Name() + string(filepath.Separator) + w.hostPath(it)); err != nil {
			return nil, err
		}
	}
	if it.twin != "" && w.isAlias(it.twin, name, existing) {
		return nil, errors.New("the host cannot tell its name from that of another file in the copy")
	}
	return existing, nil
}

// isAlias reports whether two names in the folder lead to one entry, and not just to one file.
func (w *writer) isAlias(earlier, name string, existing fs.FileInfo) bool {
	if other, err := w.folder.Root().Lstat(earlier); err != nil || !os.SameFile(existing, other) {
		return false
	}
	entries, _ := fs.ReadDir(w.folder.Root().FS(), ".")
	entries = slices.DeleteFunc(entries, func(d fs.DirEntry) bool { return d.Name() != name && d.Name() != earlier })
	return len(entries) < 2
}

// tempName is what a node is called while it cannot have its own name, nor do without one.
func tempName(name string) string { return ".imgnfs-" + hostfs.Digest(name) }

// link gives a name to the copy of a file that was met before. It reports false if it cannot, or if the
// file that has the name is to stay.
func (w *writer) link(it *item, name string, existing fs.FileInfo) bool {
	node := it.node
	first, ok := w.linked[node.Handle()]
	if !ok {
		return false
	}
	// Another source may have been copied over it.
	now, err := w.root.Lstat(first.path)
	if err != nil || !os.SameFile(now, first.info) || !now.ModTime().Equal(first.info.ModTime()) || now.Size() != first.info.Size() {
		return false
	}
	if existing == nil || !os.SameFile(existing, now) {
		stays := !w.archive && existing != nil && existing.Mode().IsRegular() && now.Mode().IsRegular()
		link := func(name string) error { return w.root.Link(first.path, filepath.Join(w.folderPath(it.parent), name)) }
		if stays || w.folder.Replace(name, tempName(name), link) != nil {
			return false
		}
	}
	if node.Attr.Type == volume.Regular {
		w.advance(0, node.Attr.Size)
	}
	return true
}

// writeOther makes a node that has no contents. It has place call create, and see that the node gets its name.
func (w *writer) writeOther(it *item, name string, place func(create func(name string) error) error) error {
	node := it.node
	create := func(name string) error {
		return w.folder.MakeSpecial(name, it.node.Attr.FileMode().Type(), node.Attr.Device.Major, node.Attr.Device.Minor)
	}
	if node.Attr.Type == volume.Symlink {
		target, err := node.ReadLink()
		if err != nil {
			return err
		}
		create = func(name string) error { return w.folder.Root().Symlink(target, name) }
	}
	err := place(create)
	switch {
	case errors.Is(err, fs.ErrPermission) && it.node.Attr.FileMode()&fs.ModeDevice != 0:
		return errors.New("only root may make a device")
	case err != nil || !w.archive:
		return err
	}
	return w.setAttributes(w.folder.Node(name), it)
}
