package xfs

import (
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// maxTarget is XFS_SYMLINK_MAXLEN.
const maxTarget = 1024

func (v *fileSystem) regularFile(ref volume.Ref, off int64) (*inode, error) {
	in, err := v.resolve(ref)
	switch {
	case err != nil:
		return nil, err
	case in.attr.Type == volume.Directory:
		return nil, volume.ErrIsDir
	case in.attr.Type != volume.Regular, off < 0:
		return nil, volume.ErrInvalid
	}
	return in, nil
}

func (v *fileSystem) Read(ref volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	in, err := v.regularFile(ref, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	n := 0
	var readErr error
	err = v.mapFile(in, off, int64(len(p)), func(e volume.Extent) bool {
		if part := p[n:][:e.Length]; e.Kind == volume.Hole {
			clear(part)
		} else if _, readErr = v.region.ReadAt(part, e.DiskOffset); readErr != nil {
			return false
		}
		n += int(e.Length)
		return true
	})
	if err == nil {
		err = readErr
	}
	return n, in.attr, err
}

func (v *fileSystem) Map(ref volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	in, err := v.regularFile(ref, off)
	if err != nil {
		return err
	}
	return v.mapFile(in, off, length, visit)
}

func (v *fileSystem) mapFile(in *inode, off, length int64, visit func(volume.Extent) bool) error {
	if length = min(length, in.attr.Size-off); length <= 0 {
		return nil
	}
	shift, end, more := v.super.BlockLog, off+length, true
	first, last := off>>shift, (end-1)>>shift
	// emit visits the bytes from off up to a block. The one after the last may start past the largest int64.
	emit := func(e volume.Extent, until int64) {
		stop := end
		if until <= last {
			stop = until << shift
		}
		if more && stop > off {
			e.Offset, e.Length = off, stop-off
			more, off = visit(e), stop
		}
	}
	var extentErr error
	err := in.data.extents(first, func(e layout.Extent) bool {
		if emit(volume.Extent{Kind: volume.Hole}, e.First); !more || off == end {
			return false
		}
		var mapped volume.Extent
		if mapped, extentErr = in.locate(e, off-e.First<<shift); extentErr != nil {
			return false
		}
		emit(mapped, e.End())
		return more && off < end
	})
	if err != nil {
		return err
	} else if extentErr != nil {
		return extentErr
	}
	emit(volume.Extent{Kind: volume.Hole}, last+1)
	return nil
}

// locate says how an extent's bytes are kept, from some way into it.
func (in *inode) locate(e layout.Extent, skipped int64) (volume.Extent, error) {
	if e.Unwritten {
		return volume.Extent{Kind: volume.Hole, Reserved: true}, nil
	}
	if in.isRealtime {
		return volume.Extent{}, &volume.UnsupportedError{What: "data on an XFS realtime device"}
	}
	off, err := in.data.offset(e)
	return volume.Extent{Kind: volume.Stored, DiskOffset: off + skipped}, err
}

func (v *fileSystem) ReadLink(ref volume.Ref) (string, error) {
	in, err := v.resolve(ref)
	if err != nil {
		return "", err
	}
	isLocal := in.data.Format == layout.FormatLocal
	switch size := in.attr.Size; {
	case in.attr.Type != volume.Symlink:
		return "", volume.ErrInvalid
	case size == 0, size > maxTarget, isLocal && size > int64(len(in.data.Area)):
		return "", in.damaged("its target has an impossible length")
	case isLocal:
		return string(in.data.Area[:size]), nil
	}
	// Each extent has one header, however many blocks it has.
	size, perBlock := int(in.attr.Size), int(v.super.BlockSize)-v.super.HeaderSize(layout.LinkTarget)
	blocks := int64((size + perBlock - 1) / perBlock)
	var target []byte
	for at := int64(0); len(target) < size; {
		e, err := in.data.next(at)
		if err != nil {
			return "", err
		}
		count := max(e.Within(at, blocks).Count, 1)
		if target, err = in.data.appendRemote(target, size, at, count, layout.LinkTarget); err != nil {
			return "", err
		}
		at += count
	}
	return string(target), nil
}
