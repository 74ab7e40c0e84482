//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// unavailable is the status of a request that met an outage of a remote disk, and had no effect. The kernel never gets it.
const unavailable = fuse.Status(syscall.EHOSTDOWN)

const retryPause = 500 * time.Millisecond

// interrupts holds the latest requests whose callers got a signal. Most have been answered by then.
type interrupts struct {
	mu       sync.Mutex // guards all below
	requests [1024]uint64
	next     int
}

func (i *interrupts) add(unique uint64) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.requests[i.next], i.next = unique, (i.next+1)%len(i.requests)
}

func (i *interrupts) has(unique uint64) bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	return slices.Contains(i.requests[:], unique)
}

// awaitRetry returns OK when such a request is to be repeated, as a hard NFS mount does, until it succeeds or its
// caller gets a signal, or the mount ends. Meanwhile it holds no lock, so that cached files can be used.
func (p *protocol) awaitRetry(request *fuse.InHeader) fuse.Status {
	if request.Opcode == opFsync || request.Opcode == opFsyncDir {
		return fuse.EIO // A flush that has failed is final.
	}
	if p.aborting.Load() {
		return fuse.EIO
	}
	select {
	case <-p.readers.ended:
		return fuse.EIO
	case <-time.After(retryPause):
	}
	if p.interrupts.has(request.Unique) {
		return fuse.EINTR
	}
	return fuse.OK
}
