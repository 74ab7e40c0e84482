package adapter

import (
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// maxSymlinks is Linux's limit for one path.
const maxSymlinks = 40

// lastLink says what a walk does with a symbolic link at the end of its path.
type lastLink bool

const (
	followLast lastLink = true
	keepLast   lastLink = false
)

// walk resolves a slash-separated path from a directory. Neither ".." nor a link leads above top, or
// out of the volume that it is in.
func walk(caller *Caller, top, from Node, path string, last lastLink) (Node, error) {
	node, links := from, 0
	for more := true; more; {
		var name string
		name, path, more = strings.Cut(path, "/")
		if name == "" || name == ".." && (node.is(top) || node.IsVolumeRoot()) {
			if node.Attr.Type != volume.Directory {
				return Node{}, volume.ErrNotDir
			}
			continue
		}
		child, err := node.Lookup(caller, name)
		if err != nil {
			return Node{}, err
		}
		if child.Attr.Type != volume.Symlink || !more && last == keepLast {
			node = child
			continue
		}
		if links++; links > maxSymlinks {
			return Node{}, volume.ErrLinkLoop
		}
		var target string
		if node, target, err = follow(top, node, child); err != nil {
			return Node{}, err
		}
		if more {
			target += "/" + path
		}
		path, more = target, true
	}
	return node, nil
}

// follow returns a link's target, and the directory that the target starts from.
func follow(top, dir, link Node) (Node, string, error) {
	target, err := link.ReadLink()
	switch {
	case err != nil:
	case target == "":
		err = volume.ErrNotExist
	case target[0] != '/':
	case link.export == top.export:
		dir = top
	default:
		dir, err = link.export.Root()
	}
	return dir, target, err
}
