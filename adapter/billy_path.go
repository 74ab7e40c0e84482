package adapter

import (
	"errors"
	"path"
	"strings"

	"github.com/go-git/go-billy/v5"

	"github.com/imgnfs/imgnfs/volume"
)

// checkBoundary refuses a relative path that climbs out of its tree. In a rooted one, "/.." is "/".
func checkBoundary(name string) error {
	if clean := path.Clean(name); clean == ".." || strings.HasPrefix(clean, "../") {
		return billy.ErrCrossedBoundary
	}
	return nil
}

func (f *Filesystem) topNode() (Node, error) {
	if f.outer != nil {
		return f.outer.find(f.within, followLast)
	}
	return Node{export: f.export, numbering: f.numbering}.nodeByRef(f.top)
}

func (f *Filesystem) find(name string, last lastLink) (Node, error) {
	if f.takesHandlePaths && strings.HasPrefix(name, handlePathMark) {
		return f.findByHandlePath(name)
	}
	if err := checkBoundary(name); err != nil {
		return Node{}, err
	}
	top, err := f.topNode()
	if err != nil {
		return Node{}, err
	}
	return walk(&f.caller, top, top, name, last)
}

func split(name string) (dir, base string) {
	dir, base = path.Split(strings.TrimRight(name, "/"))
	return strings.TrimRight(dir, "/"), base
}

// findParent returns the directory of a name that is to be taken away, and the name in it.
func (f *Filesystem) findParent(name string) (Node, string, error) {
	dir, base := split(name)
	if err := checkBoundary(name); err != nil {
		return Node{}, "", err
	}
	if isDot(base) {
		// billy's own file systems clean every path, and util.RemoveAll relies on that.
		dir, base = split(path.Clean(name))
	}
	if base == "" || base == "." {
		return Node{}, "", volume.ErrInvalid
	}
	node, err := f.find(dir, followLast)
	return node, base, err
}

// makeParent returns the directory for a new name, which it makes if need be, and the name in it.
func (f *Filesystem) makeParent(name string) (Node, string, error) {
	dir, base := split(name)
	if err := checkBoundary(name); err != nil {
		return Node{}, "", err
	}
	node, err := f.makeDirs(dir, 0o777)
	return node, base, err
}

// makeDirs finds a directory, making it and those above it if need be.
func (f *Filesystem) makeDirs(name string, mode volume.Mode) (Node, error) {
	node, err := f.find(name, followLast)
	switch dir, base := split(name); {
	case !errors.Is(err, volume.ErrNotExist):
	case base != "":
		if node, err = f.makeDirs(dir, mode); err == nil {
			node, _, err = node.Create(&f.caller, base, Creation{Type: volume.Directory, Settings: volume.Settings{Mode: &mode}, Umask: umask})
		}
		// Another caller has just made it, unless it is a link that leads nowhere.
		if errors.Is(err, volume.ErrExist) {
			if found, missing := f.find(name, followLast); missing == nil {
				node, err = found, nil
			}
		}
	case f.outer != nil:
		node, err = f.outer.As(f.caller).makeDirs(f.within, mode)
	}
	if err == nil && node.Attr.Type != volume.Directory {
		return Node{}, volume.ErrNotDir
	}
	return node, err
}

// followDanglingLinks follows a name through links that lead nowhere yet, to where a file would be made.
func (f *Filesystem) followDanglingLinks(dir Node, name string) (Node, string, error) {
	top, err := f.topNode()
	for links := 0; err == nil; links++ {
		// A failed lookup fails the creation in the same way.
		link, _ := dir.Lookup(&f.caller, name)
		if link.Attr.Type != volume.Symlink {
			break
		}
		if links == maxSymlinks {
			return Node{}, "", volume.ErrLinkLoop
		}
		var target string
		if dir, target, err = follow(top, dir, link); err == nil {
			target, name = path.Split(target)
			dir, err = walk(&f.caller, top, dir, target, followLast)
		}
	}
	return dir, name, err
}
