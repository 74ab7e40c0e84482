package ext2

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// inodesPerRun is how many inodes are searched for directories at a time.
	inodesPerRun = 64
	// maxIndexedLinks is the size past which the next search starts a new index.
	maxIndexedLinks = 1 << 20
)

// link is a name of an inode. The zero value is none.
type link struct {
	parent inodeNumber
	name   nameDigest
}

// precedes orders the links of inode n by how far their directories lie below it, counting round. Tools
// number a file soon after its directory, so the first link is quickly found.
func (l link) precedes(other link, n inodeNumber) bool {
	return other.parent == 0 || n-l.parent < n-other.parent || l.parent == other.parent && l.name < other.name
}

// linkIndex has each inode's first link among the directories that were scanned. Changes do not outdate
// it, since it is only asked about inodes that were never changed.
type linkIndex struct {
	mu    sync.Mutex // guards all below
	links map[inodeNumber]link
	// scanned holds directories, and searched the first inodes of runs.
	scanned, searched map[inodeNumber]bool
	// bytes is the size of the scanned directories.
	bytes int64
}

// sharedLinkIndex is a volume's present index.
type sharedLinkIndex struct{ atomic.Pointer[linkIndex] }

// forSearch returns an index that has a link of n, or else is within its bound.
func (s *sharedLinkIndex) forSearch(n inodeNumber) *linkIndex {
	if x := s.Load(); x != nil {
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.links[n].parent != 0 || len(x.links) <= maxIndexedLinks {
			return x
		}
	}
	x := &linkIndex{links: map[inodeNumber]link{}, scanned: map[inodeNumber]bool{}, searched: map[inodeNumber]bool{}}
	s.Store(x)
	return x
}

func (x *linkIndex) first(n inodeNumber) link {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.links[n]
}

// firstLink finds the name that an inode's tag comes from.
func (v *fileSystem) firstLink(in *inode) (link, error) {
	s, n := &v.super, in.number
	x := v.links.forSearch(n)
	if d := (directory{blockMap: blockMap{volume: v, inode: *in}}); d.loadLength() == nil {
		parent, err := d.parent()
		if err == nil {
			err = x.scan(v, parent)
		}
		if err = unlessSkipped(err); err != nil {
			return link{}, err
		}
	}
	if found := x.first(n); found.parent != 0 && in.hasOneName() {
		return found, nil
	}
	number, index := s.groupOfInode(n)
	// The inode's own group comes round again, for the part above it.
	for range uint64(s.groups) + 1 {
		g, err := v.group(number)
		if err := unlessSkipped(err); err != nil {
			return link{}, err
		}
		if err == nil && g.initialisedInodes > 0 && bgUsedDirsCount.in(g.raw) > 0 {
			for run := int64(min(index, g.initialisedInodes-1) / inodesPerRun); run >= 0; run-- {
				lowest, err := x.search(v, &g, uint32(run)*inodesPerRun)
				if found := x.first(n); err != nil || found.parent != 0 && (in.hasOneName() || n-found.parent <= n-lowest) {
					return found, err
				}
			}
		}
		number, index = min(number-1, s.groups-1), s.inodesPerGroup-1
	}
	return x.first(n), nil
}

// unlessSkipped drops the errors of a directory that can never be read, which a search goes round.
func unlessSkipped(err error) error {
	if isLoss(err) || errors.Is(err, volume.ErrStale) || errors.Is(err, volume.ErrNotDir) {
		return nil
	}
	return err
}

// search scans the directories in the run that starts at an index, and returns the run's first inode.
func (x *linkIndex) search(v *fileSystem, g *group, start uint32) (inodeNumber, error) {
	lowest := inodeNumber(uint32(g.number)*v.super.inodesPerGroup + start + 1)
	x.mu.Lock()
	searched := x.searched[lowest]
	x.mu.Unlock()
	for index := start; !searched && index < min(start+inodesPerRun, g.initialisedInodes); index++ {
		if err := unlessSkipped(x.scanSlot(v, g, index)); err != nil {
			return lowest, err
		}
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.searched[lowest] = true
	return lowest, nil
}

func (x *linkIndex) scanSlot(v *fileSystem, g *group, index uint32) error {
	if allocated, err := v.inodeAllocated(g, index); !allocated {
		return err
	}
	in, err := v.slot(g, index)
	if err != nil || iMode.in(in.raw)>>modeTypeShift != modeDirectory {
		return err
	}
	return x.scan(v, in.number)
}

// scan adds a directory's names.
func (x *linkIndex) scan(v *fileSystem, dir inodeNumber) error {
	x.mu.Lock()
	// Only directories that share blocks can add up to more than the volume.
	skip := x.scanned[dir] || x.bytes > v.region.Present()
	x.mu.Unlock()
	if skip {
		return nil
	}
	in, err := v.inode(dir)
	if err != nil {
		return err
	}
	d := directory{blockMap: blockMap{volume: v, inode: in}}
	if err := d.loadLength(); err != nil {
		return err
	}
	err = d.scanNames(func(r record) {
		found := link{dir, nameDigest(xxhash.Sum64(r.name))}
		x.mu.Lock()
		defer x.mu.Unlock()
		if r.inode != dir && found.precedes(x.links[r.inode], r.inode) {
			x.links[r.inode] = found
		}
	})
	if err = unlessSkipped(err); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.scanned[dir] {
		x.scanned[dir], x.bytes = true, x.bytes+in.size
	}
	return nil
}
