package tree

import (
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// maxClimb limits only what is proved from below in one go, since the climb stops at any directory that
// is already known. It is four times the depth that Windows's longest path allows.
const maxClimb = 1 << 16

const sharedProblem = "more than one entry leads to it"

// errDetached means that a cluster cannot be shown to start a directory of the tree.
var errDetached = errors.New("not a directory of the tree")

// directory proves that a directory is in the tree.
func (v *Volume) directory(id directoryID) (*directory, error) {
	if d, ok := v.directories.Peek(id); ok {
		return d, nil
	}
	if v.layout.Extended && v.canBeSubdirectory(heap.Cluster(id)) {
		if err := v.searchFor(id); err != nil {
			return nil, err
		}
	}
	return v.verifyAncestry(id)
}

// verifyAncestry climbs by claimed parents to a known directory, and then checks that each really holds
// its child.
func (v *Volume) verifyAncestry(id directoryID) (*directory, error) {
	var below []directoryID
	d, err := v.knownDirectory(id)
	for d == nil && err == nil {
		// Floyd's test ends a cycle early.
		if len(below) == maxClimb || len(below) > 0 && below[len(below)/2] == id {
			return nil, errDetached
		}
		below = append(below, id)
		if id, err = v.claimedParent(id); err == nil && id == noID || heap.IsMissing(err) {
			return nil, errDetached
		} else if err == nil {
			d, err = v.knownDirectory(id)
		}
	}
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Backward(below) {
		s, ok := d.subdirectories[id]
		if !ok {
			return nil, errDetached
		}
		n, err := v.child(d, s)
		if err != nil {
			return nil, err
		}
		if d, err = v.loadDirectory(id, &n); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// knownDirectory returns nil for a directory that still needs proof.
func (v *Volume) knownDirectory(id directoryID) (*directory, error) {
	if id == rootID {
		return v.root()
	}
	d, _ := v.directories.Peek(id)
	return d, nil
}

// claimedParent returns noID if there is none.
func (v *Volume) claimedParent(id directoryID) (directoryID, error) {
	if v.layout.Extended {
		return v.parents.of(id), nil
	}
	if entryAt, ok := v.misparented.entryAt(id); ok {
		return entryAt.directory, nil
	}
	dots, err := v.readDots(id)
	return dots.parent, err
}

func (v *Volume) canBeSubdirectory(c heap.Cluster) bool {
	return v.heap.Holds(c) && c != v.layout.RootCluster
}

// dots is what the start of a FAT directory says. Without a "..", parent is noID.
type dots struct {
	any        bool
	parent     directoryID
	parentSlot slot
}

func (v *Volume) readDots(id directoryID) (found dots, err error) {
	if !v.canBeSubdirectory(heap.Cluster(id)) {
		return found, nil
	}
	block, err := v.heap.Metadata(v.heap.Data(), v.heap.Offset(heap.Cluster(id)))
	if err != nil {
		return found, err
	}
	for s := range dotSlots {
		e := block[s*EntrySize:][:EntrySize]
		kind, _ := v.format.Classify((*Entry)(e))
		if kind == DotDot {
			return dots{true, v.target(e), s}, nil
		}
		found.any = found.any || kind == Dot
	}
	return found, nil
}

// enter opens a directory from its entry. Only one entry may lead to a directory, which rules out
// cycles.
func (v *Volume) enter(n *node) (*directory, error) {
	switch {
	case n.isRoot():
		return v.root()
	case v.layout.Extended && n.Size == 0:
		return &directory{entryAt: n.at, area: v.heap.Data(), chain: new(heap.Chain), subdirectories: map[directoryID]slot{}}, nil
	case !v.canBeSubdirectory(n.First):
		return nil, heap.Damaged(n.First, "no subdirectory can start there")
	}
	id := directoryID(n.First)
	d, ok := v.directories.Peek(id)
	var err error
	if !ok && v.layout.Extended {
		err = v.parents.claim(id, n.at.directory)
	}
	if !ok && err == nil {
		d, err = v.verifyAncestry(id)
	}
	if errors.Is(err, errDetached) {
		d, err = v.adopt(id, n)
	}
	if err == nil && d.entryAt != n.at {
		return nil, id.damaged(sharedProblem)
	}
	return d, err
}

// parent returns the directory that holds a node. The root is its own.
func (v *Volume) parent(n *node) (node, error) {
	if n.isRoot() {
		return rootNode, nil
	}
	return v.nodeAt(n.parent.entryAt)
}

func (v *Volume) resolveDirectory(dir volume.Ref) (node, error) {
	n, err := v.resolve(dir)
	if err == nil && !n.isDirectory() {
		return n, volume.ErrNotDir
	}
	return n, err
}
