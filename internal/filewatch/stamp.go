package filewatch

// Stamp is what the host says of a file. Two are equal only if the file was not written between them,
// as far as the host's clock can tell.
type Stamp struct {
	size int64
	// modified and changed are mtime and ctime, in nanoseconds. They are only compared, so they may wrap.
	modified, changed int64
	inodeFields
}

// inodeFields change without the file's contents, and move its ctime.
type inodeFields struct {
	number, links  uint64
	mode, uid, gid uint32
}

// events are the kinds of notification that have arrived.
type events uint8

const (
	// written may be this process's own write.
	written events = 1 << iota
	writtenByOther
	// attributesSet covers the times, the mode, the owner and the count of links.
	attributesSet
	moved
	opened
)

func (e events) has(kind events) bool { return e&kind != 0 }
