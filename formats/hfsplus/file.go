package hfsplus

import "github.com/imgnfs/imgnfs/volume"

// maxTarget is Linux's PATH_MAX, which is above that of macOS.
const maxTarget = 4096

func (v *fileSystem) forkOf(n *node, which forkType) fork {
	return fork{v, n.id(), which, n.record.fork(which)}
}

// regular also cuts a range at the file's end.
func (v *fileSystem) regular(ref volume.Ref, off, length int64) (*node, int64, error) {
	n, err := v.resolve(ref)
	switch {
	case err != nil:
		return nil, 0, err
	case n.attr.Type == volume.Directory:
		return nil, 0, volume.ErrIsDir
	case n.attr.Type != volume.Regular, off < 0:
		return nil, 0, volume.ErrInvalid
	}
	return n, max(0, min(length, n.attr.Size-off)), nil
}

func (v *fileSystem) Read(ref volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	n, length, err := v.regular(ref, off, int64(len(p)))
	switch {
	case err != nil, length == 0:
	case n.compression != 0:
		err = v.readCompressed(n, p[:length], off)
	default:
		err = v.forkOf(n, dataFork).read(p[:length], off)
	}
	if err != nil {
		return 0, volume.Attr{}, err
	}
	return int(length), n.attr, nil
}

func (v *fileSystem) Map(ref volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	n, length, err := v.regular(ref, off, length)
	if err != nil || length == 0 {
		return err
	}
	if n.compression != 0 {
		visit(volume.Extent{Kind: volume.Inline, Offset: off, Length: length})
		return nil
	}
	for data, end := v.forkOf(n, dataFork), off+length; off < end; {
		at, run, err := data.locate(off)
		if err != nil {
			return err
		}
		e := volume.Extent{Kind: volume.Stored, Offset: off, Length: min(run, end-off), DiskOffset: at}
		if len(v.replayedIn(at, e.Length)) > 0 {
			e.Kind, e.DiskOffset = volume.Inline, 0
		}
		if !visit(e) {
			break
		}
		off += e.Length
	}
	return nil
}

func (v *fileSystem) ReadLink(ref volume.Ref) (string, error) {
	n, err := v.resolve(ref)
	switch {
	case err != nil:
		return "", err
	case n.attr.Type != volume.Symlink:
		return "", volume.ErrInvalid
	case n.attr.Size > maxTarget:
		return "", damaged(n.id().String(), "it is a symbolic link of %d bytes", n.attr.Size)
	}
	target := make([]byte, n.attr.Size)
	if err := v.forkOf(n, dataFork).read(target, 0); err != nil {
		return "", err
	}
	return string(target), nil
}
