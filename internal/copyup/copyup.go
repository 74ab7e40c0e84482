// Package copyup lets a transaction fetch what it needs of an overlay's base while it can still be called off.
package copyup

// Layer is a medium that reads a base in order to be written, as an overlay does. The base may be out of reach.
type Layer interface {
	// CopyUp frees a range from the base.
	CopyUp(off, length int64) error
	// CopyUpEdges does so for what a write of the range would not replace.
	CopyUpEdges(off, length int64) error
}
