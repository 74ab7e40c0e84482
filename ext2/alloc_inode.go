package ext2

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// groupForInode prefers the parent's group, so that a directory's inodes share blocks.
func (e *editor) groupForInode(parent inodeNumber) (group, error) {
	raw, err := e.liveSuperblock()
	if err != nil || sFreeInodesCount.in(raw) == 0 {
		return group{}, cmp.Or(err, error(volume.ErrNoSpace))
	}
	parentGroup, _ := e.super.groupOfInode(parent)
	if g, err := e.group(parentGroup); err != nil || bgFreeInodesCount.in(g.raw) > 0 {
		return g, err
	}
	for cursor, tried := &e.placement.inodes, groupNumber(0); tried < e.super.groups; tried++ {
		if g, err := e.group(*cursor); err != nil || bgFreeInodesCount.in(g.raw) > 0 {
			return g, err
		}
		*cursor = (*cursor + 1) % e.super.groups
	}
	return group{}, volume.ErrNoSpace
}

// allocateInode takes the lowest free inode of a group, so that the table's used part has no gaps.
func (e *editor) allocateInode(parent inodeNumber, kind volume.Type) (*dirtyInode, error) {
	s := &e.super
	g, err := e.groupForInode(parent)
	if err == nil && has(g.flags, groupBlockUninit) {
		// Older checkers do not expect inodes in a group that has no block bitmap.
		_, err = e.readBitmap(blockBits, &g)
	}
	if err != nil {
		return nil, err
	}
	b, err := e.readBitmap(inodeBits, &g)
	if err != nil {
		return nil, err
	}
	index := uint32(b.next(false, 0, int(s.inodesPerGroup)))
	if index == s.inodesPerGroup || index > g.initialisedInodes {
		return nil, g.number.damage("inode bitmap", "it disagrees with the group's descriptor")
	}
	in, err := e.slot(&g, index)
	if err != nil {
		return nil, err
	}
	if in.number < s.firstInode || s.isReserved(in.number) || index < g.initialisedInodes && in.links() != 0 {
		return nil, g.number.damage("inode bitmap", "it marks an inode in use as free")
	}
	if err := e.mark(inodeBits, g.number, true, int(index), int(index)+1); err != nil {
		return nil, err
	}
	err = e.editGroup(g.number, func(raw []byte) {
		if index == g.initialisedInodes {
			bgItableUnused.put(raw, s.inodesPerGroup-index-1)
		}
		if kind == volume.Directory {
			bgUsedDirsCount.add(raw, 1)
		}
	})
	if err != nil {
		return nil, err
	}
	d, err := e.markInodeDirty(in)
	if err == nil {
		d.quotaBefore = quotaUsage{}
	}
	return d, err
}

// freeInode leaves the generation, for its next file to avoid.
func (d *dirtyInode) freeInode() error {
	e := d.e
	d.freed = true
	iDtime.put(d.inode.raw, uint32(e.now.Unix()))
	n, index := e.super.groupOfInode(d.inode.number)
	if err := cmp.Or(d.setSize(0), e.mark(inodeBits, n, false, int(index), int(index)+1)); err != nil || d.inode.kind != volume.Directory {
		return err
	}
	e.tables.drop(d.inode.ref())
	return e.editGroup(n, func(raw []byte) { bgUsedDirsCount.add(raw, -1) })
}
