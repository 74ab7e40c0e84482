// Package capacity tells how much memory and processor time this process may use, and fits budgets to them.
// It looks once, so a limit that is changed later needs a restart.
package capacity

import (
	"math"
	"runtime"
	"runtime/debug"
	"sync"
)

// Unlimited stands for a limit that is absent or not known.
const Unlimited = math.MaxInt64

const (
	// roomyHeap is enough for every budget at its full size.
	roomyHeap = 640 << 20
	// maxReduction keeps the budgets usable, however little memory there is.
	maxReduction = 16
)

// limits are the tightest of the machine's and those of the control groups around the process.
type limits struct {
	memory int64
	// milliCores is a quota of processor time.
	milliCores int64
}

var own = sync.OnceValue(readLimits)

// ManyCores reports whether one thread can be kept busy at no cost to the others. GOMAXPROCS alone does not say:
// the runtime rounds a quota up to two cores, and ignores that of an enclosing group.
var ManyCores = sync.OnceValue(func() bool { return runtime.GOMAXPROCS(0) > 1 && own().milliCores >= 2000 })

// Heap is how many bytes the Go runtime may hold, or [Unlimited]. A limit that the runtime had at the first call,
// as from GOMEMLIMIT, wins.
var Heap = sync.OnceValue(func() int64 {
	if chosen := debug.SetMemoryLimit(-1); chosen != Unlimited {
		return chosen
	}
	return own().heap()
})

// heap leaves room for what is charged beside it: the program's code, sockets, and an image's pages on their way.
func (l limits) heap() int64 {
	if l.memory == Unlimited {
		return Unlimited
	}
	return l.memory / 8 * 5
}

// Fit returns a default budget, of bytes or of entries, made smaller in proportion if memory is short.
func Fit[T int | int64](full T) T { return T(fit(int64(full), Heap())) }

func fit(full, heap int64) int64 {
	// Whole steps keep the sizes round.
	const steps = 4 * maxReduction
	return full * max(min(heap, roomyHeap)/(roomyHeap/steps), steps/maxReduction) / steps
}
