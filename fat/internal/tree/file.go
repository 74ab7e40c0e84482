package tree

import "github.com/imgnfs/imgnfs/volume"

// Read implements [volume.Volume]. Each run of consecutive clusters is one read, straight into p.
func (v *Volume) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	n, err := v.resolveFile(file, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	done := 0
	var readErr error
	err = v.extents(&n, off, int64(len(p)), func(e volume.Extent) bool {
		if part := p[done:][:e.Length]; e.Kind == volume.Hole {
			clear(part)
		} else if _, readErr = v.heap.Region.ReadAt(part, e.DiskOffset); readErr != nil {
			return false
		}
		done += int(e.Length)
		return true
	})
	if err == nil {
		err = readErr
	}
	return done, v.fileAttr(&n), err
}

// Map implements [volume.Volume]. The only hole is what lies past an exFAT file's valid length.
func (v *Volume) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	n, err := v.resolveFile(file, off)
	if err != nil {
		return err
	}
	return v.extents(&n, off, length, visit)
}

// ReadLink implements [volume.Volume]. FAT has no symbolic links.
func (v *Volume) ReadLink(link volume.Ref) (string, error) {
	if _, err := v.resolve(link); err != nil {
		return "", err
	}
	return "", volume.ErrInvalid
}

func (v *Volume) resolveFile(file volume.Ref, off int64) (node, error) {
	n, err := v.resolve(file)
	switch {
	case err != nil:
		return n, err
	case n.isDirectory():
		return n, volume.ErrIsDir
	case off < 0:
		return n, volume.ErrInvalid
	}
	return n, nil
}

// extents visits what is sound of a range, and then reports any damage within it.
func (v *Volume) extents(n *node, off, length int64, visit func(volume.Extent) bool) error {
	if length = min(length, n.Size-off); length <= 0 {
		return nil
	}
	c, err := v.heap.Chain(v.contents(n))
	if err != nil {
		return err
	}
	end, present := off+length, v.heap.Region.Present()
	for stored := min(end, n.Valid); off < stored; {
		if off >= v.heap.BytesIn(c.Length()) {
			return c.Shortfall()
		}
		diskOffset, consecutive := v.heap.Place(c, off)
		wanted := min(consecutive, stored-off)
		// Callers read extents themselves, so those beyond a cut must fail here.
		e := volume.Extent{Kind: volume.Stored, Offset: off, Length: min(wanted, present-diskOffset), DiskOffset: diskOffset}
		if e.Length > 0 && !visit(e) {
			return nil
		}
		if e.Length < wanted {
			return v.heap.Missing(max(diskOffset, present))
		}
		off += e.Length
	}
	if off < end {
		visit(volume.Extent{Kind: volume.Hole, Offset: off, Length: end - off, Reserved: true})
	}
	return nil
}
