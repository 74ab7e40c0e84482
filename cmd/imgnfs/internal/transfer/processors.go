package transfer

import (
	"runtime"
	"sync"
)

// processors is how many goroutines can work at once.
var processors = runtime.GOMAXPROCS(0)

// spareProcessor gives the scheduler one more than is used. While it has none idle, it takes the processor
// from each thread that is in a system call, and wakes every 20 µs to look for the next.
var spareProcessor = sync.OnceFunc(func() { runtime.GOMAXPROCS(processors + 1) })
