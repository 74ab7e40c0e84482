package simdisk

import (
	"path"
	"runtime"
	"strings"
)

// Site names the journal's function that a [Hook] is being called for, such as "disk.(*Journal).flushAll",
// and what it is working on.
func Site(io IO) string {
	target := io.Target
	if ending := path.Ext(target); ending != "" {
		target = "the " + ending[1:]
	}
	callers := make([]uintptr, 16)
	for frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers)]); ; {
		frame, more := frames.Next()
		// The log's flushes share one helper, whose callers are what differs.
		if name := path.Base(frame.Function); strings.HasPrefix(name, "disk.") && !strings.HasSuffix(name, ".writeDurably") || !more {
			return name + " on " + target
		}
	}
}
