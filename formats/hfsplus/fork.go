package hfsplus

import "cmp"

// fork is a file's data or resources. Its first eight extents are in data, and the rest in the overflow file.
type fork struct {
	v     *fileSystem
	id    cnid
	which forkType
	data  *forkData
}

// locate gives the region's offset of a byte of the fork, and how many bytes are contiguous from there.
func (f fork) locate(off int64) (at, length int64, err error) {
	size := f.v.blockSize
	block, first, extents := off/size, int64(0), f.data.extentBytes()
	for overflowed := false; ; overflowed = true {
		for ; len(extents) > 0; extents = extents[extentSize:] {
			start, count := int64(be.Uint32(extents)), int64(be.Uint32(extents[4:]))
			if block < first+count {
				if start+count > int64(f.v.header.TotalBlocks) {
					return 0, 0, damaged(f.id.String(), "an extent lies outside the volume")
				}
				return f.v.start + (start-first)*size + off, (first+count)*size - off, nil
			}
			first += count
		}
		if overflowed || f.id == extentsFileID {
			return 0, 0, damaged(f.id.String(), "no extent holds its block %d", block)
		}
		if first, extents, err = f.overflow(block); err != nil {
			return 0, 0, err
		}
	}
}

// overflow returns the fork's last record that starts at or before a block, or no extents.
func (f fork) overflow(block int64) (first int64, extents []byte, err error) {
	found, err := f.v.extents.seek(func(raw []byte) (int, bool) {
		if len(raw) < extentKeySize {
			return 0, false
		}
		key := extentKey(raw)
		return cmp.Or(cmp.Compare(key.fileID(), f.id), cmp.Compare(key.forkType(), f.which), cmp.Compare(key.startBlock(), block)), true
	})
	key := extentKey(found.key)
	if err != nil || key == nil || key.fileID() != f.id || key.forkType() != f.which || len(found.value) < extentRecordSize {
		return 0, nil, err
	}
	return key.startBlock(), found.value[:extentRecordSize], nil
}

func (f fork) read(p []byte, off int64) error {
	if off > f.data.logicalSize()-int64(len(p)) {
		return damaged(f.id.String(), "its fork ends before byte %d", off+int64(len(p)))
	}
	for len(p) > 0 {
		at, length, err := f.locate(off)
		if err != nil {
			return err
		}
		length = min(length, int64(len(p)))
		if err := f.v.read(p[:length], at); err != nil {
			return err
		}
		p, off = p[length:], off+length
	}
	return nil
}

// cached is read for metadata. The slice is shared.
func (f fork) cached(off int64, size int) ([]byte, error) {
	at, length, err := f.locate(off)
	if err != nil {
		return nil, err
	}
	if length >= int64(size) && len(f.v.replayedIn(at, int64(size))) == 0 {
		return f.v.region.Block(at, size)
	}
	// What is put together from pieces is kept as if it had been compressed.
	return f.v.region.Decompressed(at, size, func(into []byte) error { return f.read(into, off) })
}
