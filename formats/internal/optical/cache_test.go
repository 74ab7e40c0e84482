package optical

import (
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

type weight int64

func (w weight) footprint() int64 { return int64(w) }

func TestTheCacheKeepsItsBudgetAndOneLargeValue(t *testing.T) {
	c := cache[weight]{budget: 100}
	for id, w := range []weight{500, 40, 40, 600, 40, 40, 40} {
		c.put(volume.Ref{ID: volume.NodeID(id)}, w)
	}
	var total weight
	for _, w := range c.values {
		total += w
	}
	if _, hasLatest := c.find(volume.Ref{ID: 6}); total != 680 || !hasLatest {
		t.Errorf("it holds %v", c.values)
	}
}
