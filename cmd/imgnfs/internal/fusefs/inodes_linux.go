package fusefs

import (
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
)

// nodeID is the kernel's name for an inode. None is used twice. Programs see the file id instead.
type nodeID uint64

const rootID nodeID = fuse.FUSE_ROOT_ID

// inode is a node that the kernel knows.
type inode struct {
	handle adapter.Handle
	// lookups counts the replies that named it, less those that the kernel has forgotten.
	lookups uint64
}

// inodeTable holds what the kernel knows, and nothing else.
type inodeTable struct {
	mu       sync.Mutex // guards all below
	byID     map[nodeID]*inode
	byHandle map[adapter.Handle]nodeID
	lastID   nodeID
}

func newInodeTable(root adapter.Handle) *inodeTable {
	return &inodeTable{byID: map[nodeID]*inode{rootID: {handle: root}}, byHandle: map[adapter.Handle]nodeID{}, lastID: rootID}
}

func (t *inodeTable) setRoot(handle adapter.Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[rootID].handle = handle
}

func (t *inodeTable) handle(id nodeID) (adapter.Handle, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.byID[id]; known != nil {
		return known.handle, true
	}
	return adapter.Handle{}, false
}

// remember counts a reply that names a node.
func (t *inodeTable) remember(handle adapter.Handle) nodeID {
	t.mu.Lock()
	defer t.mu.Unlock()
	id, known := t.byHandle[handle]
	if !known {
		t.lastID++
		id = t.lastID
		t.byID[id], t.byHandle[handle] = &inode{handle: handle}, id
	}
	t.byID[id].lookups++
	return id
}

func (t *inodeTable) forget(id nodeID, lookups uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.byID[id]
	if known == nil || id == rootID {
		return
	}
	if known.lookups -= min(lookups, known.lookups); known.lookups == 0 {
		delete(t.byID, id)
		delete(t.byHandle, known.handle)
	}
}

func (fs *fileSystem) Forget(id, lookups uint64) { fs.inodes.forget(nodeID(id), lookups) }
