package adapter

import (
	"io/fs"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// fileLocks are the locks of one volume's open files. They need reach no other process, because a
// writer has its image to itself.
type fileLocks struct {
	released *sync.Cond // its lock guards holders
	holders  map[volume.Ref]*openFile
}

func newFileLocks() *fileLocks {
	return &fileLocks{released: sync.NewCond(new(sync.Mutex)), holders: map[volume.Ref]*openFile{}}
}

// Lock waits for an exclusive lock, as flock(2) does.
func (f *openFile) Lock() error {
	locks, ref := f.node.export.locks, f.node.Attr.Ref
	locks.released.L.Lock()
	defer locks.released.L.Unlock()
	for !f.closed.Load() {
		if holder := locks.holders[ref]; holder == nil || holder == f {
			locks.holders[ref] = f
			return nil
		}
		locks.released.Wait()
	}
	return pathError("lock", f.name, fs.ErrClosed)
}

func (f *openFile) Unlock() error {
	f.releaseLock()
	return f.check("unlock", true)
}

func (f *openFile) releaseLock() {
	locks, ref := f.node.export.locks, f.node.Attr.Ref
	locks.released.L.Lock()
	defer locks.released.L.Unlock()
	if locks.holders[ref] == f {
		delete(locks.holders, ref)
	}
	// A file that is closed while it waits must wake too.
	locks.released.Broadcast()
}
