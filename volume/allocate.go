package volume

// Allocator is an [Editor] that can set space aside for a file, as fallocate(2) does.
type Allocator interface {
	// Allocate gives space to the holes in a range of a regular file, which still read as zeros. It fails as
	// Write does, or with [ErrUnsupported] if the format cannot record that.
	Allocate(file Ref, a Allocation) error
}

// Allocation is a range of a file, in bytes. The file grows to its end, unless KeepSize is set.
type Allocation struct {
	Offset, Length int64
	KeepSize       bool
}

// End is the offset just after the range.
func (a Allocation) End() int64 { return a.Offset + a.Length }
