package ntfs

import "sync/atomic"

// fileCache keeps decoded files, each in the slot that its number picks. It takes no lock.
type fileCache struct {
	slots  [1021]atomic.Pointer[file]
	budget int64
	weight atomic.Int64
	// hand is the last slot that was emptied to make room.
	hand atomic.Uint32
}

func (c *fileCache) slot(n recordNumber) *atomic.Pointer[file] {
	return &c.slots[uint64(n)%uint64(len(c.slots))]
}

func (c *fileCache) get(n recordNumber) *file {
	if f := c.slot(n).Load(); f != nil && recordNumber(f.attr.Ref.ID) == n {
		return f
	}
	return nil
}

// put keeps even a file that is over the budget, alone: each read would otherwise decode all its runs again.
func (c *fileCache) put(f *file) {
	own := c.slot(recordNumber(f.attr.Ref.ID))
	c.weight.Add(f.weight)
	c.replace(own, f)
	for tried := 0; tried < len(c.slots) && c.weight.Load() > c.budget; tried++ {
		if other := c.slot(recordNumber(c.hand.Add(1))); other != own {
			c.replace(other, nil)
		}
	}
}

func (c *fileCache) replace(slot *atomic.Pointer[file], f *file) {
	if old := slot.Swap(f); old != nil {
		c.weight.Add(-old.weight)
	}
}
