package stress

import (
	"path"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

type node struct {
	entry
	// A directory's names are in the order of their making, so that a seed picks the same each time.
	names  []link
	parent *node
}

type link struct {
	name string
	node *node
}

// model is what a directory and all below it should hold.
type model struct {
	features volume.Features
	top      *node
	// nodes are alive, and dead are not.
	nodes []*node
	dead  []volume.Ref
	// listing is under way, or nil.
	listing *listing
}

func (m *model) index(dir *node, name string) int {
	return slices.IndexFunc(dir.names, func(l link) bool {
		return l.name == name || m.features.Has(volume.FoldsCase) && strings.EqualFold(l.name, name)
	})
}

// find returns a link with no node if there is none.
func (m *model) find(dir *node, name string) link {
	if i := m.index(dir, name); i >= 0 {
		return dir.names[i]
	}
	return link{}
}

func (m *model) attach(dir *node, name string, n *node) {
	dir.names, dir.modified = append(dir.names, link{name, n}), 0
	if n.kind == volume.Directory {
		n.parent = dir
	} else {
		n.links++
	}
}

func (m *model) detach(dir *node, name string) *node {
	i := m.index(dir, name)
	old := dir.names[i]
	dir.names, dir.modified = slices.Delete(dir.names, i, i+1), 0
	if old.node.kind != volume.Directory {
		old.node.links--
	}
	return old.node
}

// unlink is detach for a name that does not come back.
func (m *model) unlink(dir *node, name string) {
	if n := m.detach(dir, name); n.links == 0 {
		m.nodes = slices.DeleteFunc(m.nodes, func(other *node) bool { return other == n })
		if m.dead = append(m.dead, n.ref); m.listing != nil && m.listing.dir == n {
			m.listing = nil
		}
	}
}

// excuse frees a listing under way from showing a name.
func (m *model) excuse(dir *node, name string) {
	if m.listing != nil && m.listing.dir == dir {
		delete(m.listing.visits, name)
	}
}

func (n *node) isWithin(dir *node) bool { return n != nil && (n == dir || n.parent.isWithin(dir)) }

func (m *model) snapshot() tree {
	all := make(tree, len(m.nodes))
	var add func(dir *node, prefix string)
	add = func(dir *node, prefix string) {
		for _, l := range dir.names {
			name := path.Join(prefix, l.name)
			all[name] = l.node.entry
			add(l.node, name)
		}
	}
	add(m.top, "")
	return all
}
