package fat

import (
	"fmt"
	"testing"
)

func TestCrowdOfOnePrefixTakesFewTries(t *testing.T) {
	const count = 1 << 15
	taken, tries := map[string]bool{}, 0
	for i := range count {
		name := fmt.Sprintf("Holiday photo %05d.jpeg", i)
		b := basisOf(name)
		b.addTail(name, func(alias string) bool { tries++; return taken[alias] })
		if taken[b.String()] || len(b.base) > baseLength {
			t.Fatalf("%q gets %q", name, b.String())
		}
		taken[b.String()] = true
	}
	if tries > count*(plainTails+2) {
		t.Errorf("%d tries for %d names", tries, count)
	}
}
