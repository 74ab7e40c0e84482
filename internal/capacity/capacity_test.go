package capacity

import "testing"

func TestBudgetsFollowMemory(t *testing.T) {
	for memory, want := range map[int64]int64{Unlimited: 64 << 20, 8 << 30: 64 << 20, 1 << 30: 64 << 20, 512 << 20: 32 << 20, 256 << 20: 16 << 20, 1: 4 << 20} {
		if got := fit(64<<20, limits{memory: memory}.heap()); got != want {
			t.Errorf("with %d bytes of memory, a budget of 64 MiB is %d, want %d", memory, got, want)
		}
	}
}
