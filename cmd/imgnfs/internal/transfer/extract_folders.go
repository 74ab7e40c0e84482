package transfer

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// openFolder is a directory's copy. A nil directory stands for the folder that holds the top.
type openFolder struct {
	of *directory
	*hostfs.Folder
}

// enter opens the folder that is to hold an item, and returns the item's name in it.
func (w *writer) enter(it *item) (name string, err error) {
	if !filepath.IsLocal(it.name) || strings.ContainsRune(it.name, filepath.Separator) {
		return "", errors.New("this system cannot have a file of that name")
	}
	if w.folder, err = w.openFolder(it.parent); it.parent == nil {
		return w.name, err
	}
	return it.name, err
}

// openFolder keeps w.open as a line of descent, so that the next folder is seldom more than one name away.
func (w *writer) openFolder(dir *directory) (*hostfs.Folder, error) {
	from, path := w.root, ""
	for i, open := range slices.Backward(w.open) {
		if open.of == dir {
			return open.Folder, nil
		}
		if below, ok := dir.below(open.of); ok {
			from, path = open.Root(), below
			break
		}
		open.Close()
		w.open = w.open[:i]
	}
	if path == "" {
		path = w.folderPath(dir)
	}
	folder, err := hostfs.OpenFolderIn(from, path)
	if err != nil {
		return nil, err
	}
	if w.open = append(w.open, openFolder{dir, folder}); len(w.open) > w.limits.openFolders {
		w.open[0].Close()
		w.open = slices.Delete(w.open, 0, 1)
	}
	return folder, nil
}

// below returns the path to a directory from one that is above it.
func (d *directory) below(above *directory) (path string, ok bool) {
	for at := d; at != nil && above != nil; at = at.item.parent {
		if at == above {
			return strings.TrimPrefix(d.path, above.path+"/"), true
		}
	}
	return "", false
}

// folderPath is the place of a directory's copy in the root.
func (e *extractor) folderPath(dir *directory) string {
	if dir == nil {
		return "."
	}
	return filepath.Join(e.name, dir.path)
}

// hostPath is the place of an item's copy in the root.
func (e *extractor) hostPath(it *item) string { return filepath.Join(e.name, it.path()) }

func (w *writer) close() {
	for _, open := range w.open {
		open.Close()
	}
}
