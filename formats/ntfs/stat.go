package ntfs

import (
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// stat is a [volume.Attr] in statSize bytes, which is one line of a processor's cache.
type stat struct {
	number                      recordNumber
	size, used                  int64
	accessed, modified, changed fileTime
	links                       uint32
	sequence                    uint16
	mode                        volume.Mode
	kind                        volume.Type
}

const statSize = 64

func (s *stat) ref() volume.Ref {
	return volume.Ref{ID: volume.NodeID(s.number), Generation: volume.Generation(s.sequence)}
}

func (s *stat) attr() volume.Attr {
	return volume.Attr{
		Ref: s.ref(), FileID: volume.FileID(s.number), Type: s.kind, Mode: s.mode, Links: s.links, Size: s.size, Used: s.used,
		Accessed: s.accessed.time(), Modified: s.modified.time(), Changed: s.changed.time(),
	}
}

// statCache keeps those of plain files, each in the slot that its number picks. A listing would otherwise spend
// most of its time waiting for records, which are sixteen times as large, to come from memory.
type statCache struct {
	// slots has a length that is a power of two. Each is guarded by the lock that its index picks.
	slots []stat
	locks [64]sync.Mutex
}

func (c *statCache) allocate(records recordNumber, budget int64) {
	count := 1
	for recordNumber(count) < records && int64(2*count)*statSize <= min(budget, 1<<30) {
		count *= 2
	}
	c.slots = make([]stat, count)
}

func (c *statCache) slot(n recordNumber) (*stat, *sync.Mutex) {
	i := int(n) & (len(c.slots) - 1)
	return &c.slots[i], &c.locks[i%len(c.locks)]
}

func (c *statCache) get(n recordNumber) (stat, bool) {
	slot, lock := c.slot(n)
	lock.Lock()
	defer lock.Unlock()
	return *slot, slot.number == n && slot.kind != 0
}

func (c *statCache) put(s stat) {
	slot, lock := c.slot(s.number)
	lock.Lock()
	defer lock.Unlock()
	*slot = s
}
