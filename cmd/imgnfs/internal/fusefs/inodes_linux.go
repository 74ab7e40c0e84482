//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"slices"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
)

// nodeID is the kernel's name for an inode. None is used twice. Programs see the file id instead.
type nodeID uint64

const rootID nodeID = fuse.FUSE_ROOT_ID

// maxAbsent bounds the absent names that are tracked, since the kernel drops those without a word.
const maxAbsent = 4096

// dentry is a name that the kernel has cached.
type dentry struct {
	parent nodeID
	name   string
}

// inode is a node that the kernel knows.
type inode struct {
	handle adapter.Handle
	// lookups counts the replies that named it, less those that the kernel has forgotten.
	lookups uint64
	// dentries are those of its names that may have to be taken back. See [namePolicy].
	dentries []dentry
	// unlinked is the node as it was when it lost its last name, or nil.
	unlinked *adapter.Node
	// hasPages is set once the kernel may have cached some of its data.
	hasPages bool
	// isLent is set from [fileSystem.lendOwnership] until the next GETATTR.
	isLent bool
}

// inodeTable holds what the kernel knows, and nothing else.
type inodeTable struct {
	mu       sync.Mutex // guards all below
	byID     map[nodeID]*inode
	byHandle map[adapter.Handle]nodeID
	lastID   nodeID
	// tracked holds the inodes' dentries, and absent the tracked names that lead nowhere.
	tracked map[dentry]*inode
	absent  map[dentry]struct{}
}

func newInodeTable(root adapter.Handle) *inodeTable {
	return &inodeTable{
		byID: map[nodeID]*inode{rootID: {handle: root}}, byHandle: map[adapter.Handle]nodeID{}, lastID: rootID,
		tracked: map[dentry]*inode{}, absent: map[dentry]struct{}{},
	}
}

func (t *inodeTable) setRoot(handle adapter.Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[rootID].handle = handle
}

// find returns a copy, which is zero for an id that is not known.
func (t *inodeTable) find(id nodeID) inode {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.byID[id]; known != nil {
		return *known
	}
	return inode{}
}

func (t *inodeTable) markCached(id nodeID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.byID[id]; known != nil {
		known.hasPages = true
	}
}

func (t *inodeTable) swapLent(id nodeID, isLent bool) (was bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.byID[id]; known != nil {
		was, known.isLent = known.isLent, isLent
	}
	return was
}

// withPages lists the inodes whose data the kernel may have cached.
func (t *inodeTable) withPages() (ids []nodeID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, known := range t.byID {
		if known.hasPages {
			ids = append(ids, id)
		}
	}
	return ids
}

// remember counts a reply that names a node, and tracks the name unless that is zero.
func (t *inodeTable) remember(handle adapter.Handle, name dentry) nodeID {
	t.mu.Lock()
	defer t.mu.Unlock()
	id, ok := t.byHandle[handle]
	if !ok {
		t.lastID++
		id = t.lastID
		t.byID[id], t.byHandle[handle] = &inode{handle: handle}, id
	}
	known := t.byID[id]
	known.lookups++
	t.track(name, known)
	return id
}

// track says where a name leads, which is nowhere for nil.
func (t *inodeTable) track(name dentry, to *inode) {
	if name == (dentry{}) || t.tracked[name] == to {
		return
	}
	if former := t.tracked[name]; former != nil {
		former.dentries = slices.DeleteFunc(former.dentries, func(d dentry) bool { return d == name })
		delete(t.tracked, name)
	}
	if to != nil {
		t.tracked[name], to.dentries = to, append(to.dentries, name)
		delete(t.absent, name)
	}
}

// rememberAbsent reports whether there was room to track the name.
func (t *inodeTable) rememberAbsent(name dentry) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, ok := t.absent[name]; !ok && len(t.absent) >= maxAbsent {
		return false
	}
	t.absent[name] = struct{}{}
	return true
}

// renamed follows the kernel, which moves its dentry with no lookup. A handle of zero is for a name that is gone.
func (t *inodeTable) renamed(name dentry, handle adapter.Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.track(name, t.byID[t.byHandle[handle]])
}

// setUnlinked records that a node has lost its last name or, for nil, got one again. It returns its tracked names.
func (t *inodeTable) setUnlinked(handle adapter.Handle, node *adapter.Node) (names []dentry, isKnown bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.byID[t.byHandle[handle]]
	if known == nil {
		return nil, false
	}
	known.unlinked = node
	return slices.Clone(known.dentries), true
}

// forget returns the inode if that was the last that the kernel knew of it.
func (t *inodeTable) forget(id nodeID, lookups uint64) *inode {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.byID[id]
	if known == nil || id == rootID {
		return nil
	}
	if known.lookups -= min(lookups, known.lookups); known.lookups > 0 {
		return nil
	}
	delete(t.byID, id)
	delete(t.byHandle, known.handle)
	for _, name := range known.dentries {
		delete(t.tracked, name)
	}
	return known
}

// cached lists every inode and every tracked name. Absent names are then tracked no longer.
func (t *inodeTable) cached() (ids []nodeID, names []dentry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, known := range t.byID {
		ids, names = append(ids, id), append(names, known.dentries...)
	}
	for name := range t.absent {
		names = append(names, name)
	}
	clear(t.absent)
	return ids, names
}
