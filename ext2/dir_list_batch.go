package ext2

import (
	"runtime"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// batchSize is how many inodes a listing in hash order fetches together.
	batchSize = 16
	cacheLine = 64
)

// locatedInode is the results of locate.
type locatedInode struct {
	inode inode
	err   error
}

type inodeBatch [batchSize]locatedInode

// fetch locates the names' inodes, and draws them into the processor's cache. Hash order scatters
// them over memory, and in a loop this tight the waits for them overlap.
func (b *inodeBatch) fetch(v *fileSystem, names []hashedName) {
	var last group
	for i, n := range names {
		b[i].inode, b[i].err = v.locateNear(&last, n.inode)
	}
	var sum byte
	for i := range names {
		for raw, at := b[i].inode.raw, 0; at < len(raw); at += cacheLine {
			sum += raw[at]
		}
	}
	runtime.KeepAlive(sum)
}

// emitBatch is emit for up to batchSize names.
func (l *listing) emitBatch(names []hashedName) {
	var batch inodeBatch
	if l.detail == volume.WithAttrs {
		batch.fetch(l.volume, names)
	}
	for i, n := range names {
		if l.emit(string(n.name), n.inode, n.cookie, &batch[i], nil); l.stopped {
			return
		}
	}
}
