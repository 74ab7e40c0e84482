package squashfs

import (
	"cmp"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxParents = 1 << 16
	// maxSearched bounds the entries that one search for a parent reads.
	maxSearched = 1 << 24
)

// parentCache leads from the numbers of some directories to their inodes. A directory has only its parent's
// number, and the export table that would look that up is optional.
type parentCache struct {
	mu       sync.RWMutex // guards byNumber
	byNumber map[inodeNumber]reference
}

func (p *parentCache) find(number inodeNumber) (reference, bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	r, found := p.byNumber[number]
	return r, found
}

func (p *parentCache) remember(dir *inode) {
	if _, known := p.find(inodeNumber(dir.FileID)); known {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byNumber == nil || len(p.byNumber) == maxParents {
		p.byNumber = map[inodeNumber]reference{}
	}
	p.byNumber[inodeNumber(dir.FileID)] = reference(dir.Ref.ID)
}

func (v *fileSystem) parentOf(dir *inode) (inode, error) {
	if dir.Ref == v.root {
		return *dir, nil
	}
	r, known := v.parents.find(dir.parent)
	if !known && v.super.ExportTable != absentTable && dir.parent > 0 {
		c := v.element(v.super.ExportTable, uint32(dir.parent-1), exportSize)
		r = reference(c.uint64())
		known = c.err == nil
	}
	if known {
		if parent, err := v.readInode(r); err == nil && parent.Type == volume.Directory && inodeNumber(parent.FileID) == dir.parent {
			return parent, nil
		}
	}
	return v.searchForParent(dir)
}

// searchForParent descends from the root. Makers write a directory's inode after all that is below it, so
// the nearest one after the child's is tried first, and the search goes straight there.
func (v *fileSystem) searchForParent(child *inode) (inode, error) {
	wanted, left := reference(child.Ref.ID), maxSearched
	stack, seen := []reference{v.super.Root}, map[reference]bool{v.super.Root: true}
	for len(stack) > 0 && left > 0 {
		top := len(stack) - 1
		dir, err := v.readInode(stack[top])
		stack = stack[:top]
		isParent := false
		if err == nil && dir.Type == volume.Directory {
			err = v.scan(&dir, v.startOf(&dir), func(_ position, e entry) bool {
				if isParent, left = e.inode == wanted, left-1; e.kind == typeDirectory && !seen[e.inode] {
					stack, seen[e.inode] = append(stack, e.inode), true
				}
				return !isParent && left > 0
			})
		}
		switch {
		case isParent:
			v.parents.remember(&dir)
			return dir, nil
		case err != nil && !damage.Is(err):
			return inode{}, err
		}
		slices.SortFunc(stack[top:], func(a, b reference) int { return cmp.Compare(b-wanted, a-wanted) })
	}
	return inode{}, damaged(child.name(), "no directory holds it")
}
