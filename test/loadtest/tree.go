package loadtest

import (
	"maps"
	"slices"
	"strings"

	nfs "github.com/willscott/go-nfs"
)

type nodeID uint32

// node is a file, folder or symbolic link.
type node struct {
	id    nodeID
	kind  nfs.FileType
	links int
	// path is the first that it had.
	path     string
	children map[string]*node
	// stable is what a restart leaves of data.
	data, stable []byte
}

type tree struct {
	root   *node
	nodes  map[nodeID]*node
	lastID nodeID
	// unmake takes back the last CREATE.
	unmake func()
}

func newTree() tree {
	t := tree{root: &node{kind: nfs.FileTypeDirectory, children: make(map[string]*node)}, nodes: make(map[nodeID]*node)}
	t.register(t.root)
	return t
}

// register gives a node a new handle in place of its old one.
func (t *tree) register(n *node) {
	delete(t.nodes, n.id)
	t.lastID++
	n.id, t.nodes[t.lastID] = t.lastID, n
}

func (t *tree) add(dir *node, name string, kind nfs.FileType) *node {
	n := &node{kind: kind, links: 1, path: dir.path + "/" + name, children: make(map[string]*node)}
	t.register(n)
	dir.children[name] = n
	return n
}

func (t *tree) unlink(dir *node, name string) {
	if n := dir.children[name]; n != nil {
		delete(dir.children, name)
		if n.links--; n.links == 0 {
			delete(t.nodes, n.id)
		}
	}
}

func (t *tree) plant(path string) {
	dir, names := t.root, strings.Split(strings.Trim(path, "/"), "/")
	for _, name := range names[:len(names)-1] {
		if dir.children[name] == nil {
			t.add(dir, name, nfs.FileTypeDirectory)
		}
		dir = dir.children[name]
	}
	t.add(dir, names[len(names)-1], nfs.FileTypeRegular)
}

func (n *node) names() []string { return slices.Sorted(maps.Keys(n.children)) }

func (n *node) paths(prefix string) (paths []string) {
	for _, name := range n.names() {
		paths = append(append(paths, prefix+"/"+name), n.children[name].paths(prefix+"/"+name)...)
	}
	return paths
}

func resized(data []byte, size int) []byte {
	return append(data[:min(size, len(data))], make([]byte, max(0, size-len(data)))...)
}

func overwritten(data []byte, offset int, with []byte) []byte {
	data = resized(data, max(len(data), offset+len(with)))
	copy(data[offset:], with)
	return data
}
