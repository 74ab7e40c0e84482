package disk

import (
	"sync/atomic"

	"github.com/imgnfs/imgnfs/internal/blockdev"
)

const (
	// readAheadWindow is what Linux's ext4 reads of an inode table at a time.
	readAheadWindow = 128 << 10
	// A window is read ahead at its second miss, and again every missCycle misses, since the host may have dropped it.
	missCycle = 32
)

// windowMisses counts the cache's misses in the windows that were missed last. Each entry is a window's
// number times missCycle, plus its count. It is only advice, so races and overflows do no harm.
type windowMisses [1024]atomic.Uint32

// readAround has the host fetch the neighbours of a block that is about to be read. The host reads ahead only of
// what is read in order, and a listing takes its inodes in the order of their names' hashes. A block that
// lies alone among file data costs nothing more.
func (r *Region) readAround(off int64) {
	window := off / readAheadWindow
	entry, key := &r.misses[window%int64(len(r.misses))], uint32(window)*missCycle
	count := entry.Load() - key
	if count >= missCycle {
		count = 0
	}
	if entry.Store(key + (count+1)%missCycle); count == 1 {
		start := window * readAheadWindow
		r.readAhead(Range{start, min(readAheadWindow, r.present-start)})
	}
}

func (r *Region) readAhead(wanted Range) {
	if card, ok := r.device.(interface{ ReadAhead(off, length int64) }); ok {
		card.ReadAhead(r.start+wanted.Offset, wanted.Length)
		return
	}
	for run := r.firstRun(wanted); run.file != nil; run = r.firstRun(wanted) {
		blockdev.ReadAhead(run.file.file, run.Offset, run.Length)
		wanted = Range{wanted.Offset + run.Length, wanted.Length - run.Length}
	}
}
