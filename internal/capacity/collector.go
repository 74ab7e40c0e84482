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
		limit := softLimit(0, 0, most)
		debug.SetMemoryLimit(limit)
		var holes holeAllowance
		afterEachCollection(func() {
			now := readUsage()
			// Setting it stops every goroutine for a moment.
			if next := softLimit(now.live, now.beside+holes.after(now), most); next != limit {
				limit = next
				debug.SetMemoryLimit(limit)
			}
		})
	}
}

// usage is in bytes.
type usage struct {
	live int64
	// The limit also covers holes between objects, and beside the heap stacks and the runtime's own tables.
	holes, beside int64
	// allocated only grows.
	allocated int64
}

func readUsage() usage {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	at := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	live, allocated, total, holes, objects, free, released := at(0), at(1), at(2), at(3), at(4), at(5), at(6)
	return usage{live: live, holes: holes, beside: total - holes - objects - free - released, allocated: allocated}
}

// holeAllowance is the room that the limit leaves for holes. New objects usually fill those, so it leaves none until
// collections follow each other closely. That happens once a cache has given way to objects of other sizes.
type holeAllowance struct{ bytes, lastAllocated int64 }

func (a *holeAllowance) after(now usage) int64 {
	if now.allocated-a.lastAllocated < now.live/20 {
		a.bytes = now.holes
	}
	a.bytes, a.lastAllocated = min(a.bytes, now.holes), now.allocated
	return a.bytes
}

// softLimit always stays above what is in use. A limit below that frees nothing, and has the collector run without end.
func softLimit(live, beside, most int64) int64 {
	// Whole steps keep the limit still.
	const step = 8 << 20
	overhead := (beside/step + 2) * step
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
