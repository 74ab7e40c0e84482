package replycache

import (
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/imgnfs/imgnfs/adapter"
)

// earlierReceipts are what one export had when this server was first asked to change it. Later
// changes have their replies in the cache.
type earlierReceipts struct {
	// export is weak, since a card's export is replaced when it leaves.
	export weak.Pointer[adapter.Export]
	load   sync.Once
	// byRequest is nil once all have expired.
	byRequest atomic.Pointer[map[adapter.RequestID]adapter.Receipt]
}

// FindReceipt reports whether a request was run before the server started or the card came back, and returns the
// node for its reply. Only the first call for an export can fail, and later ones go on with no receipts.
func (c *Cache) FindReceipt(x *adapter.Export, request adapter.RequestID) (node adapter.Node, found bool, err error) {
	earlier := c.receiptsOf(x)
	earlier.load.Do(func() { err = earlier.read(x) })
	byRequest := earlier.byRequest.Load()
	if byRequest == nil {
		return node, false, err
	}
	receipt, found := (*byRequest)[request]
	if !found || time.Since(receipt.Made) >= lifetime {
		return node, false, nil
	}
	c.mu.Lock()
	c.stats.ReceiptHits++
	c.mu.Unlock()
	return x.ReceiptNode(receipt), true, nil
}

func (c *Cache) receiptsOf(x *adapter.Export) *earlierReceipts {
	c.mu.Lock()
	defer c.mu.Unlock()
	earlier := c.receipts[x.Path()]
	if earlier == nil || earlier.export.Value() != x {
		earlier = &earlierReceipts{export: weak.Make(x)}
		c.receipts[x.Path()] = earlier
	}
	return earlier
}

func (e *earlierReceipts) read(x *adapter.Export) error {
	receipts, err := x.Receipts()
	if len(receipts) == 0 {
		return err
	}
	byRequest := make(map[adapter.RequestID]adapter.Receipt, len(receipts))
	for _, receipt := range receipts {
		byRequest[receipt.Request] = receipt
	}
	e.byRequest.Store(&byRequest)
	time.AfterFunc(lifetime, func() { e.byRequest.Store(nil) })
	return nil
}
