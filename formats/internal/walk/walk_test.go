package walk

import (
	"fmt"
	"math"
	"testing"
)

func TestALoopIsFoundSoon(t *testing.T) {
	for leadIn := range uint64(70) {
		for period := uint64(1); period < 70; period++ {
			chain, steps := Chain{Structure: "the chain", MaxLength: math.MaxInt64}, uint64(0)
			var err error
			for ; err == nil && steps < 3*(leadIn+period); steps++ {
				err = chain.Step(min(steps, leadIn+(steps-leadIn)%period))
			}
			if fmt.Sprint(err) != "the chain is damaged: it loops" || steps <= leadIn+period {
				t.Fatalf("%d nodes and a loop of %d gave %v after %d steps", leadIn, period, err, steps)
			}
		}
	}
}

func TestAChainEndsAtItsLimit(t *testing.T) {
	chain := Chain{Structure: "the chain", MaxLength: 1000}
	for address := range uint64(1000) {
		if err := chain.Step(address); err != nil {
			t.Fatal(err)
		}
	}
	if err := chain.Step(1000); fmt.Sprint(err) != "the chain is damaged: it has more than 1000 links" {
		t.Errorf("got %v", err)
	}
}

func TestATreeIsBoundedInDepthAndInNodes(t *testing.T) {
	for _, c := range []struct {
		height, children int
		want             string
	}{
		{9, 2, "<nil>"},
		{16, 1, "<nil>"},
		{17, 1, "the index is damaged: it is more than 16 levels deep"},
		{16, 100, "the index is damaged: it leads to more than 511 nodes"},
	} {
		tree := Tree{Structure: "the index", MaxDepth: 16, MaxNodes: 511}
		var traverse func(depth int) error
		traverse = func(depth int) error {
			err := tree.Visit(depth)
			for child := 0; err == nil && depth < c.height && child < c.children; child++ {
				err = traverse(depth + 1)
			}
			return err
		}
		if err := traverse(1); fmt.Sprint(err) != c.want {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}
