package writable

import (
	"cmp"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// editor is a [volume.Editor]: it checks each change, and has the engine make it.
type editor struct {
	view
	tx     *disk.Tx
	engine Editor
	// engineErr is an error of the engine's, which may have come half-way through a change.
	engineErr error
	shortened bool
	// maxGap is how many zeros a change may store. Zero means any number.
	maxGap int64

	// keepsUnlinked is set for [volume.Transaction.Unlinked], which is to be told of unlinkedNodes.
	keepsUnlinked bool
	unlinkedNodes []volume.Attr
	// hid is whether the engine was asked to hide a file, in the way that hiding says.
	hiding hiding
	hid    bool
}

// recordErr notes the engine's result, and returns it.
func (e *editor) recordErr(err error) error {
	e.engineErr = cmp.Or(e.engineErr, err)
	return err
}

// touch records that a node's attributes changed now.
func (e *editor) touch(node volume.Ref) {
	e.v.times.set(node, fineTime{e.v.times.of(node).modified, e.v.now.UnixNano()})
}

// modify records that a node's contents changed now.
func (e *editor) modify(node volume.Ref) {
	e.v.times.set(node, fineTime{e.v.now.UnixNano(), e.v.now.UnixNano()})
}

func (e *editor) Verifier(node volume.Ref) (volume.Verifier, bool) { return e.v.verifiers.get(node) }

func checkRegular(attr volume.Attr) error {
	switch attr.Type {
	case volume.Regular:
		return nil
	case volume.Directory:
		return volume.ErrIsDir
	}
	return volume.ErrInvalid
}

func (e *editor) Write(file volume.Ref, p []byte, off int64) error {
	attr, err := e.Attr(file)
	if err == nil {
		err = checkRegular(attr)
	}
	switch {
	case err != nil:
		return err
	case off < 0:
		return volume.ErrInvalid
	// A client sends whole pages, so its append may start before the end, with the bytes that are there.
	case attr.Flags&volume.Immutable != 0, attr.Flags&volume.AppendOnly != 0 && !e.onlyAppends(attr, p, off):
		return volume.ErrPermission
	case len(p) == 0:
		return nil
	case off > e.v.opened.MaxFileSize-int64(len(p)):
		return volume.ErrTooBig
	}
	if err := e.checkGap(attr, off, off+int64(len(p)), false); err != nil {
		return err
	}
	if err := e.dropCapability(attr); err != nil {
		return err
	}
	e.modify(file)
	e.v.verifiers.clear(e.tx, file)
	return e.recordErr(e.engine.Write(file, p, off))
}

func (e *editor) onlyAppends(file volume.Attr, p []byte, off int64) bool {
	stored := make([]byte, max(0, min(file.Size-off, int64(len(p)))))
	_, _, err := e.Read(file.Ref, stored, off)
	return err == nil && string(stored) == string(p[:len(stored)])
}

func (e *editor) SetAttr(node volume.Ref, s volume.Settings) error {
	attr, err := e.Attr(node)
	if err == nil && s.Size != nil {
		err = e.checkSize(attr, *s.Size)
	}
	switch {
	case err != nil || s == volume.Settings{}:
		return err
	case attr.Flags&(volume.Immutable|volume.AppendOnly) != 0:
		return volume.ErrPermission
	}
	if s.Size != nil && *s.Size != attr.Size {
		if err := e.checkGap(attr, *s.Size, *s.Size, true); err != nil {
			return err
		}
	}
	if err := e.syncXattrs(attr, s); err != nil {
		return err
	}
	if s.Size != nil && *s.Size != attr.Size {
		e.shortened = e.shortened || *s.Size < attr.Size
		s.Modified = cmp.Or(s.Modified, new(time.Time))
	}
	switch {
	case s.Modified == nil:
		e.touch(node)
	case s.Modified.IsZero():
		e.modify(node)
		s.Modified = new(e.v.now)
	default:
		// A time that was asked for shows as it is stored, so that it never moves later.
		e.v.times.set(node, fineTime{changed: e.v.now.UnixNano()})
	}
	if s.Accessed != nil && s.Accessed.IsZero() {
		s.Accessed = new(e.v.now)
	}
	if s.Mode != nil {
		s.Mode = new(*s.Mode & volume.ModeMask)
	}
	e.v.verifiers.clear(e.tx, node)
	return e.recordErr(e.engine.SetAttr(node, s))
}

func (e *editor) checkSize(attr volume.Attr, size int64) error {
	switch err := checkRegular(attr); {
	case err != nil:
		return err
	case size < 0:
		return volume.ErrInvalid
	case size > e.v.opened.MaxFileSize:
		return volume.ErrTooBig
	}
	return nil
}
