package ext2

import "github.com/imgnfs/imgnfs/volume"

var _ volume.Allocator = (*editor)(nil)

// Allocate fills holes with unwritten extents. As in Linux, a file with a block map cannot have them.
func (e *editor) Allocate(file volume.Ref, a volume.Allocation) error {
	return e.change(func() error {
		d, err := e.editContents(file)
		if err != nil {
			return err
		}
		if !a.KeepSize && a.End() > d.inode.size {
			d.modify()
			if err := d.resize(a.End()); err != nil {
				return err
			}
		}
		switch {
		case d.inline() && a.End() <= d.inode.size:
			return nil
		case d.inline() || !has(d.inode.flags, inodeExtents):
			return volume.ErrUnsupported
		}
		if err := d.finishShrinking(); err != nil {
			return err
		}
		return d.reserve(fileBlock(a.Offset>>e.super.blockShift), e.super.blocksFor(a.End()))
	})
}

func (d *dirtyInode) reserve(at, end fileBlock) error {
	const maxUnwrittenLength = maxWrittenLength - 1
	for at < end {
		found, err := d.find(at, min(end-at, maxUnwrittenLength))
		if err != nil {
			return err
		}
		if found.start != 0 || found.unwritten != 0 {
			at += found.count
			continue
		}
		blocks, err := d.allocateData(at, found.count)
		if err != nil {
			return err
		}
		x := extent{first: at, end: at + fileBlock(blocks.count()), start: blocks.start, unwritten: true}
		if err := d.insertExtent(x); err != nil {
			return err
		}
		d.dropMapCache()
		at = x.end
	}
	return nil
}
