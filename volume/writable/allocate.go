package writable

import "github.com/imgnfs/imgnfs/volume"

// Allocate implements [volume.Allocator]. An engine's editor is one too, or else a [Padder], whose files have
// all their space already.
func (e *editor) Allocate(file volume.Ref, a volume.Allocation) error {
	attr, err := e.Attr(file)
	if err == nil {
		err = checkRegular(attr)
	}
	switch {
	case err != nil:
		return err
	case a.Offset < 0 || a.Length <= 0:
		return volume.ErrInvalid
	case attr.Flags&volume.Immutable != 0:
		return volume.ErrPermission
	case a.Offset > e.v.opened.MaxFileSize-a.Length:
		return volume.ErrTooBig
	}
	grows := !a.KeepSize && a.End() > attr.Size
	if grows {
		if err := e.checkGap(attr, a.End(), a.End(), false); err != nil {
			return err
		}
		if err := e.dropCapability(attr); err != nil {
			return err
		}
		e.modify(file)
		e.v.verifiers.clear(e.tx, file)
	}
	switch engine := e.engine.(type) {
	case volume.Allocator:
		return e.recordErr(engine.Allocate(file, a))
	case Padder:
		if grows {
			return e.recordErr(engine.Pad(file, a.End()))
		}
		if a.End() <= attr.Used {
			return nil
		}
	}
	return volume.ErrUnsupported
}
