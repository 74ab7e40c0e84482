package ext2

import (
	"bytes"

	"github.com/imgnfs/imgnfs/volume"
)

// Read fills p from a regular file, with one read of the disk for each contiguous stretch.
func (v *fileSystem) Read(file volume.Ref, p []byte, off int64) (int, volume.Attr, error) {
	in, err := v.regularFile(file, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	p = p[:in.clip(off, int64(len(p)))]
	if err := v.readData(&in, p, off); err != nil {
		return 0, volume.Attr{}, err
	}
	attr, err := v.describe(&in)
	return len(p), attr, err
}

// Map visits the extents of a range of a regular file. Unwritten extents are reserved holes.
func (v *fileSystem) Map(file volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	in, err := v.regularFile(file, off)
	if err != nil {
		return err
	}
	if length = in.clip(off, length); length == 0 {
		return nil
	}
	if has(in.flags, inodeInlineData) {
		return mapInline(&in, off, off+length, visit)
	}
	if v.replay != nil {
		visit = v.replay.hideJournalled(visit)
	}
	return v.mapBlocks(&in, off, off+length, visit)
}

// ReadLink returns a symbolic link's target.
func (v *fileSystem) ReadLink(link volume.Ref) (string, error) {
	in, err := v.resolve(link)
	switch {
	case err != nil:
		return "", err
	case in.kind != volume.Symlink:
		return "", volume.ErrInvalid
	case has(in.flags, inodeEncrypt):
		return "", volume.ErrAccess
	case in.size == 0 || in.size > int64(v.super.blockSize):
		return "", in.number.damage("impossible length of link target")
	}
	// The length tells where the target is. i_blocks does not: it also counts an attribute block.
	var target []byte
	if in.size < iBlockSize {
		target = iBlock.in(in.raw)[:in.size]
	} else if target, err = v.longTarget(&in); err != nil {
		return "", err
	}
	if bytes.IndexByte(target, 0) >= 0 {
		return "", in.number.damage("the link target is shorter than its length")
	}
	return string(target), nil
}

func (v *fileSystem) longTarget(in *inode) ([]byte, error) {
	if has(in.flags, inodeInlineData) {
		target := make([]byte, in.size)
		return target, in.readInline(target, 0)
	}
	blocks := blockMap{volume: v, inode: *in}
	first, err := blocks.find(0, 1)
	if err != nil {
		return nil, err
	}
	block, err := blocks.follow(first.start)
	if err != nil {
		return nil, err
	}
	return block[:in.size], nil
}

func (v *fileSystem) regularFile(file volume.Ref, off int64) (inode, error) {
	in, err := v.resolve(file)
	switch {
	case err != nil:
	case in.kind == volume.Directory:
		err = volume.ErrIsDir
	case in.kind != volume.Regular || off < 0:
		err = volume.ErrInvalid
	case has(in.flags, inodeEncrypt):
		err = volume.ErrAccess
	}
	return in, err
}

// clip returns how much of a range lies within the file.
func (in *inode) clip(off, length int64) int64 { return max(0, min(length, in.size-off)) }

func (v *fileSystem) readData(in *inode, p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	if has(in.flags, inodeInlineData) {
		return in.readInline(p, off)
	}
	var readErr error
	err := v.mapBlocks(in, off, off+int64(len(p)), func(e volume.Extent) bool {
		if part := p[e.Offset-off:][:e.Length]; e.Kind == volume.Hole {
			clear(part)
		} else {
			_, readErr = v.region.ReadAt(part, e.DiskOffset)
		}
		return readErr == nil
	})
	if err != nil {
		return err
	}
	return readErr
}

// mapBlocks visits a range that is not empty, joining runs that continue each other.
func (v *fileSystem) mapBlocks(in *inode, off, end int64, visit func(volume.Extent) bool) error {
	shift := v.super.blockShift
	blocks := blockMap{volume: v, inode: *in}
	var pending volume.Extent
	for off < end {
		at := fileBlock(off >> shift)
		found, err := blocks.find(at, fileBlock((end-1)>>shift)+1-at)
		if err == nil {
			err = blocks.checkProgress()
		}
		if err != nil {
			// What came before the damage is still good.
			if pending.Length > 0 && !visit(pending) {
				return nil
			}
			return err
		}
		next := volume.Extent{Kind: volume.Hole, Offset: off, Length: min(end, int64(at+found.count)<<shift) - off, Reserved: found.unwritten != 0}
		if found.start != 0 {
			next.Kind, next.DiskOffset = volume.Stored, v.super.bytes(found.start)+(off-int64(at)<<shift)
		}
		off += next.Length
		switch {
		case pending.Length == 0:
			pending = next
		case next.Kind == pending.Kind && next.Reserved == pending.Reserved &&
			(next.Kind == volume.Hole || next.DiskOffset == pending.DiskOffset+pending.Length):
			pending.Length += next.Length
		case visit(pending):
			pending = next
		default:
			return nil
		}
	}
	visit(pending)
	return nil
}

func mapInline(in *inode, off, end int64, visit func(volume.Extent) bool) error {
	rest, err := in.inlineRest()
	if err != nil {
		return err
	}
	hole := max(off, min(end, int64(iBlockSize+len(rest))))
	if off < hole && !visit(volume.Extent{Kind: volume.Inline, Offset: off, Length: hole - off}) {
		return nil
	}
	if hole < end {
		visit(volume.Extent{Kind: volume.Hole, Offset: hole, Length: end - hole})
	}
	return nil
}
