package capacity

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// usualHeap holds one volume's caches at their default sizes, and room for garbage. Left alone, the runtime lets
// garbage grow as large as the caches.
const usualHeap = 192 << 20

// LimitHeap keeps the runtime's soft memory limit fitted to [Heap] and to what is live, for the rest of the
// process's life. It is for a program's main. GOMEMLIMIT turns it off, and with GOGC only [Heap] counts.
func LimitHeap() {
	most := Heap()
	switch {
	case os.Getenv("GOMEMLIMIT") != "":
	case os.Getenv("GOGC") != "":
		debug.SetMemoryLimit(most)
	default:
		limit := softLimit(0, most)
		debug.SetMemoryLimit(limit)
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		afterEachCollection(func() {
			metrics.Read(live)
			// Setting it stops every goroutine for a moment.
			if next := softLimit(int64(live[0].Value.Uint64()), most); next != limit {
				limit = next
				debug.SetMemoryLimit(limit)
			}
		})
	}
}

// softLimit always stays above what is live. A limit below that frees nothing, and has the collector run without end.
func softLimit(live, most int64) int64 {
	// The limit also covers stacks and the runtime's own tables.
	const overhead = 16 << 20
	least, ample := live+live/10+overhead, live+live/5+overhead
	return max(least, min(max(usualHeap, ample), most))
}

func afterEachCollection(work func()) {
	// An object with a pointer is never allocated together with others, which could keep it alive.
	runtime.AddCleanup(new(*byte), func(work func()) {
		work()
		afterEachCollection(work)
	}, work)
}
