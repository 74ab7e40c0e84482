package disk

import "github.com/imgnfs/imgnfs/disk/internal/writeback"

// Guarded gives a medium what a [File] has against a host that reports a failed write-back once.
func Guarded(m Medium, writesReport bool) Medium {
	return guarded{m, &writeback.Guard{WritesReport: writesReport}}
}

type guarded struct {
	Medium
	guard *writeback.Guard
}

func (g guarded) WriteAt(p []byte, off int64) (int, error) {
	return g.guard.Write(g.Medium.WriteAt, p, off)
}

func (g guarded) Flush() error { return g.guard.Flush(g.Medium.Flush) }
