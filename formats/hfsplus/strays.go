package hfsplus

import (
	"strings"
	"sync"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
)

// maxStrays bounds the names and folders that are remembered.
const maxStrays = 1 << 16

// strayCache knows the entries that a descent misses under some spelling of their name. Their writer ordered or
// spelled them otherwise than macOS, or the index above them is damaged. A folder is searched for them once, when a
// lookup in it first finds no exact match. Nearly always there are none.
type strayCache struct {
	mu      sync.RWMutex // guards all below
	folders map[cnid]map[string]position
	count   int
}

func (c *strayCache) get(folder cnid) (map[string]position, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	strays, known := c.folders[folder]
	return strays, known
}

func (c *strayCache) put(folder cnid, strays map[string]position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.count += 1 + len(strays); c.folders == nil || c.count > 2*maxStrays {
		c.folders, c.count = map[cnid]map[string]position{}, 1+len(strays)
	}
	c.folders[folder] = strays
}

// looseName is equal for the spellings of one name. Its slash keeps it apart from any exact one.
func (v *fileSystem) looseName(name string) string {
	if name = decompose(name); v.folding != nil {
		name = strings.ToLower(name)
	}
	return "/" + name
}

func (v *fileSystem) findStray(folder cnid, name string, loosely bool) (e entry, err error) {
	strays, known := v.strays.get(folder)
	if !known {
		if strays, err = v.collectStrays(folder); err != nil {
			return entry{}, err
		}
		v.strays.put(folder, strays)
	}
	at, found := strays[name]
	if !found && loosely && len(strays) > 0 {
		at, found = strays[v.looseName(name)]
	}
	switch {
	case found:
		err = v.children(folder, &at, func(first entry) bool { e = first; return false })
	case loosely && len(strays) >= maxStrays:
		err = damaged(folder.String(), "too many of its entries are out of order")
	}
	return e, err
}

// collectStrays returns what it can reach of a damaged folder.
func (v *fileSystem) collectStrays(folder cnid) (strays map[string]position, err error) {
	err = v.children(folder, nil, func(e entry) bool {
		name, stored := v.shownName(e), e.name.text()
		if found, _, _ := v.descend(folder, name); found.at != e.at || decompose(stored) != stored {
			if strays == nil {
				strays = map[string]position{}
			}
			strays[name], strays[v.looseName(name)] = e.at, e.at
		}
		return len(strays) < maxStrays
	})
	if damage.Is(err) {
		err = nil
	}
	return strays, err
}
