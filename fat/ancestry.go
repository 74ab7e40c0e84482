package fat

import (
	"errors"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxClimb is the depth that Windows's longest path allows. It limits only what is proved from
	// below in one go, since the climb stops at any directory that is already known.
	maxClimb  = 1 << 14
	maxStrays = 1 << 14
)

// errDetached means that a cluster cannot be shown to start a directory of the tree.
var errDetached = errors.New("not a directory of the tree")

// directory proves that a directory is in the tree: it climbs by ".." to a known one, and then
// checks that each parent really holds its child.
func (v *Volume) directory(id directoryID) (*directory, error) {
	var below []directoryID
	d, err := v.knownDirectory(id)
	for d == nil && err == nil {
		// Floyd's test ends a cycle early.
		if len(below) == maxClimb || len(below) > 0 && below[len(below)/2] == id {
			return nil, errDetached
		}
		below = append(below, id)
		if id, _, err = v.readDots(id); err == nil && id == 0 || isMissing(err) {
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
		if d, err = v.loadDirectory(id, location{d.id, s}); err != nil {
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
	if d, ok := v.directories.Peek(id); ok {
		return d, nil
	}
	if home, ok := v.strays.home(id); ok {
		return v.loadDirectory(id, home)
	}
	return nil, nil
}

func (v *Volume) canBeSubdirectory(c cluster) bool { return v.holds(c) && c != v.rootCluster }

// readDots returns the parent that a cluster claims, or zero, and whether it has any dot entry.
func (v *Volume) readDots(id directoryID) (parent directoryID, hasDots bool, err error) {
	if !v.canBeSubdirectory(cluster(id)) {
		return 0, false, nil
	}
	block, err := v.metadata(v.data, v.clusterOffset(cluster(id)))
	if err != nil {
		return 0, false, err
	}
	for s := range dotSlots {
		e := (*entry)(block[s*entrySize:])
		if e.isDot() && e.name() == dotDotName {
			return v.target(e), true, nil
		}
		hasDots = hasDots || e.isDot()
	}
	return 0, hasDots, nil
}

// enter opens a directory from its entry. Only one entry may lead to a directory, which rules out
// cycles.
func (v *Volume) enter(n *node) (*directory, error) {
	if n.isRoot() {
		return v.root()
	}
	first := n.entry.firstCluster(v.width)
	if !v.canBeSubdirectory(first) {
		return nil, chainDamage(first, "no subdirectory can start there")
	}
	id := directoryID(first)
	d, err := v.directory(id)
	if errors.Is(err, errDetached) {
		d, err = v.adopt(id, n.at)
	}
	if err == nil && d.home != n.at {
		return nil, id.damaged("more than one entry leads to it")
	}
	return d, err
}

// adopt accepts a directory whose ".." does not lead to its parent, as an interrupted move leaves it.
func (v *Volume) adopt(id directoryID, home location) (*directory, error) {
	_, hasDots, err := v.readDots(id)
	if err != nil {
		return nil, err
	}
	if !hasDots {
		return nil, id.damaged(`it has neither "." nor ".."`)
	}
	home, ok := v.strays.claim(id, home)
	if !ok {
		return nil, id.damaged(`its ".." does not lead to its parent`)
	}
	return v.loadDirectory(id, home)
}

// strays remembers where the adopted directories were found, since the disk does not say.
type strays struct {
	mu    sync.Mutex // guards homes
	homes map[directoryID]location
}

func (s *strays) home(id directoryID) (location, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	home, ok := s.homes[id]
	return home, ok
}

// claim returns the first home that was claimed for a directory. It fails if there are too many.
func (s *strays) claim(id directoryID, home location) (location, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if earlier, ok := s.homes[id]; ok {
		return earlier, true
	}
	if len(s.homes) == maxStrays {
		return location{}, false
	}
	if s.homes == nil {
		s.homes = map[directoryID]location{}
	}
	s.homes[id] = home
	return home, true
}

// parent returns the directory that holds a node. The root is its own.
func (v *Volume) parent(n *node) (node, error) {
	if n.isRoot() {
		return rootNode, nil
	}
	d, err := v.directory(n.at.directory)
	if errors.Is(err, errDetached) {
		return node{}, volume.ErrStale
	} else if err != nil {
		return node{}, err
	}
	return v.nodeAt(d.home)
}
