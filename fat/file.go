package fat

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
		if _, readErr = v.region.ReadAt(p[done:done+int(e.Length)], e.DiskOffset); readErr != nil {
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

// Map implements [volume.Volume]. FAT has no holes, so every extent is [volume.Stored].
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
	case n.entry.isDirectory():
		return n, volume.ErrIsDir
	case off < 0:
		return n, volume.ErrInvalid
	}
	return n, nil
}

// extents visits what is sound of a range, and then reports any damage within it.
func (v *Volume) extents(n *node, off, length int64, visit func(volume.Extent) bool) error {
	size := n.entry.size()
	if length = min(length, size-off); length <= 0 {
		return nil
	}
	first := n.entry.firstCluster(v.width)
	c, err := v.chain(first, v.clustersFor(size))
	if err != nil {
		return err
	}
	for end := off + length; off < end; {
		if off >= v.bytesIn(c.length) {
			if c.damage != nil {
				return c.damage
			}
			return chainDamage(first, "it ends after %d clusters, too soon for a file of %d bytes", c.length, size)
		}
		diskOffset, consecutive := v.place(c, off)
		e := volume.Extent{Kind: volume.Stored, Offset: off, Length: min(consecutive, end-off), DiskOffset: diskOffset}
		// Callers read extents themselves, so those beyond a cut must fail here.
		wanted := e.Length
		e.Length = min(wanted, v.region.Present()-diskOffset)
		if e.Length > 0 && !visit(e) {
			return nil
		}
		if e.Length < wanted {
			return v.missing(max(diskOffset, v.region.Present()))
		}
		off += e.Length
	}
	return nil
}

// place returns where a byte of a chain is on the disk, and how many are consecutive from there.
func (v *Volume) place(c *chain, off int64) (diskOffset, consecutive int64) {
	at, clusters := c.locate(uint32(off / v.clusterSize))
	within := off % v.clusterSize
	return v.clusterOffset(at) + within, v.bytesIn(clusters) - within
}
