package writable

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// Padder is an [Editor] of a format without holes, whose SetAttr may leave the zeros that it adds unwritten.
type Padder interface {
	// Pad lengthens a file to a size with zeros that are really stored.
	Pad(file volume.Ref, size int64) error
}

// Refill implements [volume.Refiller]. Emptying the file first sends all its data to new space, since
// what a transaction frees cannot be allocated in it.
func (e *editor) Refill(file volume.Ref, contents volume.Contents) error {
	attr, err := e.Attr(file)
	if err == nil {
		err = checkRegular(attr)
	}
	if err != nil {
		return err
	}
	if attr.Flags&restricted != 0 {
		return volume.ErrPermission
	}
	if err := e.dropCapability(attr); err != nil {
		return err
	}
	e.modify(file)
	e.v.verifiers.clear(e.tx, file)
	// An empty file has no last block, so this need not be durable before the next write.
	if attr.Size > 0 {
		if err := e.resize(file, 0); err != nil {
			return e.recordErr(err)
		}
	}
	return e.recordErr(e.tx.Stream(func() error { return e.fill(file, contents) }))
}

func (e *editor) resize(file volume.Ref, size int64) error {
	return e.engine.SetAttr(file, volume.Settings{Size: &size, Modified: new(e.v.now)})
}

func (e *editor) fill(file volume.Ref, contents volume.Contents) error {
	var size int64
	for piece, err := range contents {
		switch length := int64(len(piece.Data)); {
		case err != nil || piece.Hole < 0:
			return cmp.Or(err, error(volume.ErrInvalid))
		case piece.Hole > e.v.opened.MaxFileSize-size-length:
			return volume.ErrTooBig
		case length > 0:
			err = e.engine.Write(file, piece.Data, size+piece.Hole)
		case piece.Hole > 0:
			err = e.lengthen(file, size+piece.Hole)
		}
		if err != nil {
			return err
		}
		size += piece.Hole + int64(len(piece.Data))
	}
	if size == 0 {
		// Nothing has set the times.
		return e.resize(file, 0)
	}
	return nil
}

func (e *editor) lengthen(file volume.Ref, size int64) error {
	if padder, ok := e.engine.(Padder); ok {
		return padder.Pad(file, size)
	}
	return e.resize(file, size)
}
