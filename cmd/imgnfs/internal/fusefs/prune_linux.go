//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"encoding/binary"
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/capacity"
)

// maxInodes is how many the kernel may know before it is asked to forget some. It does so by itself only when its
// own memory is short, and each takes 200 to 400 bytes of ours.
const maxInodes = 1 << 17

// prune reports whether the kernel understands the request, which came with Linux 6.18. It keeps what is in use.
func (fs *fileSystem) prune() bool {
	ids := fs.inodes.surplus(capacity.Fit(maxInodes))
	if len(ids) == 0 {
		return true
	}
	list, _ := binary.Append(nil, binary.NativeEndian, ids)
	return !errors.Is(fs.kernel.tryNotify(fuse.NOTIFY_PRUNE, fuse.NotifyPruneOut{Count: uint32(len(ids))}, string(list)), unix.EINVAL)
}

// surplus picks as many inodes as there are over a limit. Picking at random keeps most of a tree that is walked again
// and again, where picking the oldest would keep none.
func (t *inodeTable) surplus(limit int) (ids []uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id := range t.byID {
		if len(ids) >= len(t.byID)-limit {
			break
		}
		ids = append(ids, uint64(id))
	}
	return ids
}
