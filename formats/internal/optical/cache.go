package optical

import (
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// sized is a value that knows about how many bytes of memory it takes.
type sized interface{ footprint() int64 }

// cache keeps decoded nodes within a budget, and beyond that the latest one that is too large for it.
type cache[V sized] struct {
	budget int64
	// loading has a lock for each class of nodes, so that many readers of one node decode it once.
	loading [8]sync.Mutex

	mu       sync.RWMutex // guards all below
	values   map[volume.Ref]V
	used     int64
	oversize *volume.Ref
}

func (c *cache[V]) find(ref volume.Ref) (V, bool) {
	c.mu.RLock()
	value, found := c.values[ref]
	c.mu.RUnlock()
	return value, found
}

// load is for a node that find did not have. A failure is not kept.
func (c *cache[V]) load(ref volume.Ref, decode func(volume.Ref) (V, error)) (V, error) {
	turn := &c.loading[uint(ref.Generation)%uint(len(c.loading))]
	turn.Lock()
	defer turn.Unlock()
	if value, found := c.find(ref); found {
		return value, nil
	}
	value, err := decode(ref)
	if err == nil {
		c.put(ref, value)
	}
	return value, err
}

func (c *cache[V]) put(ref volume.Ref, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.values == nil {
		c.values = map[volume.Ref]V{}
	}
	c.values[ref] = value
	if value.footprint() > c.budget {
		if c.oversize != nil {
			delete(c.values, *c.oversize)
		}
		c.oversize = &ref
		return
	}
	c.used += value.footprint()
	// A map's order is random, which is as good a choice as any.
	for other, theirs := range c.values {
		if c.used <= c.budget {
			break
		} else if size := theirs.footprint(); other != ref && size <= c.budget {
			delete(c.values, other)
			c.used -= size
		}
	}
}
