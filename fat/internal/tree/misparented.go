package tree

import "sync"

const maxMisparented = 1 << 14

// adopt accepts a FAT directory whose ".." does not lead to its parent, as an interrupted move leaves it.
func (v *Volume) adopt(id directoryID, n *node) (*directory, error) {
	dots, err := v.readDots(id)
	if err != nil {
		return nil, err
	}
	if !dots.any {
		return nil, id.damaged(`it has neither "." nor ".."`)
	}
	if entryAt, ok := v.misparented.claim(id, n.at); !ok {
		return nil, id.damaged(`its ".." does not lead to its parent`)
	} else if entryAt != n.at {
		return nil, id.damaged(sharedProblem)
	}
	return v.loadDirectory(id, n)
}

// misparented remembers where the adopted directories were found, since the disk does not say.
type misparented struct {
	mu      sync.Mutex // guards entries
	entries map[directoryID]location
}

func (s *misparented) entryAt(id directoryID) (location, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	entryAt, ok := s.entries[id]
	return entryAt, ok
}

// claim returns the first entry that was claimed for a directory. It fails if there are too many.
func (s *misparented) claim(id directoryID, entryAt location) (location, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if earlier, ok := s.entries[id]; ok {
		return earlier, true
	}
	if len(s.entries) == maxMisparented {
		return location{}, false
	}
	if s.entries == nil {
		s.entries = map[directoryID]location{}
	}
	s.entries[id] = entryAt
	return entryAt, true
}
