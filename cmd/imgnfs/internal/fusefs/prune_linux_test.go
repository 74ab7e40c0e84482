//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
)

func TestOnlyInodesOverTheLimitArePruned(t *testing.T) {
	table := newInodeTable(adapter.Handle{})
	for i := range byte(9) {
		table.remember(adapter.Handle{i + 1}, dentry{})
	}
	for limit, want := range map[int]int{20: 0, 10: 0, 7: 3} {
		if ids := table.surplus(limit); len(ids) != want {
			t.Errorf("over a limit of %d, 10 inodes give %v; want %d of them", limit, ids, want)
		}
	}
}
