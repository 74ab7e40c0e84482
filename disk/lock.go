package disk

// lockKind is how a file is locked against other processes.
type lockKind bool

const (
	shared    lockKind = false
	exclusive lockKind = true
)
