package adapter

import (
	"github.com/imgnfs/imgnfs/volume"
)

// allocationStep bounds a transaction.
const allocationStep = 256 << 20

// Allocate sets space aside for a regular file, as [volume.Allocator] does. As in Linux, a large range that
// fails may be left partly allocated.
func (n Node) Allocate(caller *Caller, a volume.Allocation) error {
	switch {
	case a.Offset < 0 || a.Length <= 0:
		return volume.ErrInvalid
	case a.Offset > n.export.info.MaxFileSize-a.Length:
		return volume.ErrTooBig
	}
	for end := a.End(); a.Offset < end; a.Offset += a.Length {
		a.Length = min(end-a.Offset, allocationStep)
		change := Change{After: n}
		err := n.export.update(caller, Stable, func(t transaction) error {
			allocator, ok := t.Editor.(volume.Allocator)
			if !ok {
				return volume.ErrUnsupported
			}
			if err := change.Before.checkWriteData(caller); err != nil {
				return err
			}
			if err := allocator.Allocate(n.Attr.Ref, a); err != nil {
				return err
			}
			return t.afterWrite(change.Before)
		}, &change)
		if err != nil {
			return err
		}
	}
	return nil
}
