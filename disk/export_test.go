package disk

// Guarded gives a medium what a [File] has against a host that reports a failed write-back once.
func Guarded(m Medium, writesReport bool) Medium {
	return guarded{m, &writeBackGuard{writesReport: writesReport}}
}

type guarded struct {
	Medium
	guard *writeBackGuard
}

func (g guarded) WriteAt(p []byte, off int64) (int, error) {
	return g.guard.write(g.Medium.WriteAt, p, off)
}

func (g guarded) Flush() error { return g.guard.flush(g.Medium.Flush) }
