package iso9660

import (
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// The search for hard links stops at these counts. Names that it has not reached are files of their own.
const (
	maxLinkedFiles = 1 << 18
	maxDirectories = 1 << 20
	maxSearched    = 1 << 30
)

// hardLinks finds the first record of each file that has several. A disc has no inodes, so that takes one
// walk of the tree, which waits until a directory with such a file is read.
type hardLinks struct {
	mu    sync.Mutex // guards first
	first map[linkKey]volume.NodeID
}

// linkKey is equal for the names of one file.
type linkKey struct {
	extent, size uint32
	// posix is a digest of the mode, owner, count of links and any serial number, and content of what has no extent.
	posix, content uint64
}

// linkKey does not trust an extent alone: writers share one between equal files, and between all empty ones.
func (c *child) linkKey() (linkKey, bool) {
	if c.isDir || c.posix == nil || c.linkCount() < 2 {
		return linkKey{}, false
	}
	// RRIP 1.12 added the serial number.
	hasSerial := len(c.posix) >= 40 && le.Uint32(c.posix[32:]) != 0
	key := linkKey{size: uint32(c.size()), posix: xxhash.Sum64(c.posix), content: xxhash.Sum64(c.target) ^ xxhash.Sum64(c.device)<<1}
	if key.size > 0 {
		key.extent = uint32(c.extent())
	}
	return key, key.size > 0 || hasSerial
}

func (d *disc) firstLink(key linkKey, own volume.NodeID) (id volume.NodeID, err error) {
	d.links.mu.Lock()
	defer d.links.mu.Unlock()
	if d.links.first == nil {
		if d.links.first, err = d.findLinks(); err != nil {
			return 0, err
		}
	}
	if first, found := d.links.first[key]; found {
		return first, nil
	}
	return own, nil
}

// findLinks passes over damage, which is the same each time, but not over a read that failed.
func (d *disc) findLinks() (map[linkKey]volume.NodeID, error) {
	first := map[linkKey]volume.NodeID{}
	queue, seen := []volume.NodeID{d.root}, map[volume.NodeID]bool{d.root: true}
	// Sound directories do not overlap, so they are no larger together than the disc.
	for left := min(d.region.Present(), maxSearched); len(queue) > 0 && left > 0; queue = queue[1:] {
		dir, err := d.Attr(queue[0])
		if err == nil && dir.Type == volume.Directory {
			left -= min(dir.Size, optical.MaxDirectorySize)
			_, err = d.eachChild(queue[0], func(c *child) bool {
				if key, isLinked := c.linkKey(); isLinked && first[key] == 0 && len(first) < maxLinkedFiles {
					first[key] = c.id
				} else if c.isDir && !seen[c.id] && len(seen) < maxDirectories {
					queue, seen[c.id] = append(queue, c.id), true
				}
				return true
			})
		}
		if err != nil && !optical.IsDamage(err) {
			return nil, err
		}
	}
	return first, nil
}
