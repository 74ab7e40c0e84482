//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// forgetDelay is how long the FORGET of a file that was just removed or closed may lag behind later requests.
const forgetDelay = 20 * time.Millisecond

// unlinkedFiles counts the files that have no name, and still take up space. There are no OPEN requests to tell
// which are in use, so each is kept until the kernel forgets it. For one that is not, it does so at once.
type unlinkedFiles struct {
	// discarding is held shared while a file is freed, which takes long for a large one.
	discarding sync.RWMutex

	mu    sync.Mutex // guards all below
	count int
	// none is closed when the count falls to zero.
	none chan struct{}
}

func (u *unlinkedFiles) add(delta int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.count == 0 {
		u.none = make(chan struct{})
	}
	if u.count += delta; u.count == 0 {
		close(u.none)
	}
}

// pending returns what [unlinkedFiles.settle] waits for, or nil if there are no such files.
func (u *unlinkedFiles) pending() <-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.count == 0 {
		return nil
	}
	return u.none
}

// settle waits for the space that is on its way back.
func (u *unlinkedFiles) settle() {
	none := u.pending()
	if none == nil {
		return
	}
	select {
	case <-none:
	case <-time.After(forgetDelay):
		u.discarding.Lock()
		defer u.discarding.Unlock()
	}
}

// withRoom runs a change, and once more if it lacked space that a removal may have been about to give back.
func (fs *fileSystem) withRoom(change func() error) error {
	pending := fs.unlinked.pending() != nil
	err := change()
	if pending && (errors.Is(err, volume.ErrNoSpace) || errors.Is(err, volume.ErrQuota)) {
		fs.unlinked.settle()
		return change()
	}
	return err
}

// removing runs a change that may take a node's last name, which the kernel knows as given.
func (fs *fileSystem) removing(name dentry, change func(*adapter.Caller) error) error {
	var gone *adapter.Node
	caller := fs.caller
	caller.Unlinked = func(node adapter.Node) { gone = &node }
	if err := change(&caller); err != nil || gone == nil {
		return err
	}
	fs.unlinked.add(1)
	names, known := fs.inodes.setUnlinked(gone.Handle(), gone)
	if !known {
		fs.discard(*gone)
	}
	for _, other := range names {
		// A dentry of another spelling would keep the file for good. The kernel holds the directory's lock
		// until this request is answered.
		if other != name && gone.Attr.Type != volume.Directory {
			go fs.kernel.dropName(other)
		}
	}
	return nil
}

func (fs *fileSystem) Forget(id, lookups uint64) {
	if known := fs.inodes.forget(nodeID(id), lookups); known != nil && known.unlinked != nil {
		fs.discard(*known.unlinked)
	}
}

func (fs *fileSystem) discard(gone adapter.Node) {
	defer fs.unlinked.add(-1)
	if gone.Attr.Type == volume.Directory {
		return
	}
	fs.unlinked.discarding.RLock()
	defer fs.unlinked.discarding.RUnlock()
	// A failure is logged, and leaves the file for the next time that the volume is opened.
	handle := gone.Handle()
	if node, err := fs.exports.Resolve(handle[:]); err == nil {
		_ = node.Discard(&fs.caller)
	}
}
