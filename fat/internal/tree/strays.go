package tree

import "sync"

const maxStrays = 1 << 14

// adopt accepts a FAT directory whose ".." does not lead to its parent, as an interrupted move leaves it.
func (v *Volume) adopt(id directoryID, n *node) (*directory, error) {
	dots, err := v.readDots(id)
	if err != nil {
		return nil, err
	}
	if !dots.any {
		return nil, id.damaged(`it has neither "." nor ".."`)
	}
	if home, ok := v.strays.claim(id, n.at); !ok {
		return nil, id.damaged(`its ".." does not lead to its parent`)
	} else if home != n.at {
		return nil, id.damaged(sharedProblem)
	}
	return v.loadDirectory(id, n)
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
